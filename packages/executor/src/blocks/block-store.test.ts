import { existsSync, mkdtempSync, readdirSync, rmSync, truncateSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { StorageLevel } from '@millrace/dataflow';
import { expect, onTestFinished, test } from 'vitest';
import { BlockStore } from './block-store.js';

const { MEMORY_ONLY, MEMORY_AND_DISK, DISK_ONLY } = StorageLevel;

function setUp(limitBytes) {
  const root = mkdtempSync(join(tmpdir(), 'millrace-test-'));
  onTestFinished(() => rmSync(root, { recursive: true, force: true }));
  const dir = join(root, 'blocks');
  const store = new BlockStore(dir, limitBytes);
  return {
    dir,
    store,
    put: (id, text, level = MEMORY_AND_DISK) => store.put(id, Buffer.from(text), level),
    read: async (id, start = 0, end = undefined) => (await store.read({ id, start, end }))?.toString(),
    files: () => (existsSync(dir) ? readdirSync(dir) : []),
  };
}

test('the oldest blocks spill once memory is full, and read the same before, during and after', async () => {
  const { put, read, files } = setUp(10);
  await put('g/0', 'abcde');
  await put('g/1', 'fghij');
  expect([files(), await read('g/0', 1, 3)]).toEqual([[], 'bc']);
  const spilling = put('g/2', 'klm');
  expect(await read('g/0', 1, 3)).toBe('bc');
  await spilling;
  expect(files()).toHaveLength(1);
  expect(await Promise.all([read('g/0'), read('g/0', 1, 3), read('g/0', 4), read('g/1')])).toEqual([
    'abcde',
    'bc',
    'e',
    'fghij',
  ]);
});

test('a memory-only block pushes others to disk, and is refused only for its own kind', async () => {
  const { store, put, read, files } = setUp(10);
  await put('a/0', '12345678');
  expect([await put('b/0', '12345678', MEMORY_ONLY), await put('b/1', '123', MEMORY_ONLY)]).toEqual([true, false]);
  expect([files().length, await read('a/0'), await read('b/1')]).toEqual([1, '12345678', undefined]);
  store.release('b/0');
  expect(await put('b/1', '123', MEMORY_ONLY)).toBe(true);
});

test('a release takes one block or one group, with its files, even those still being written', async () => {
  const { store, put, read, files } = setUp(100);
  const puts = ['g/0', 'g/1', 'g2/0', 'g2/1'].map((id) => put(id, id, DISK_ONLY));
  store.release('g');
  store.release('g2/0');
  await Promise.all(puts);
  expect(await Promise.all(['g/0', 'g/1', 'g2/0', 'g2/1'].map((id) => read(id)))).toEqual([
    undefined,
    undefined,
    undefined,
    'g2/1',
  ]);
  await expect.poll(files).toHaveLength(1);
});

test('a block that is put again counts once', async () => {
  const { put, read, files } = setUp(10);
  for (const text of ['first---', 'second--']) await put('g/0', text);
  expect([files(), await read('g/0')]).toEqual([[], 'second--']);
});

test('a spill that fails is an error for the writer, and loses no block', async () => {
  const { dir, put, read } = setUp(4);
  writeFileSync(dir, 'a file in the place of the folder');
  await put('g/0', 'abcd');
  await expect(put('g/1', 'ef')).rejects.toMatchObject({ code: 'SPILL_FAILED' });
  expect(await read('g/0')).toBe('abcd');
});

test('a file that was cut short reads as a missing block, never as a short one', async () => {
  const { dir, put, read, files } = setUp(0);
  await put('g/0', 'abcd');
  truncateSync(join(dir, files()[0]), 2);
  expect(await read('g/0')).toBeUndefined();
});
