import { execFileSync, spawnSync } from 'node:child_process';
import { existsSync, readdirSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { describe, expect, it } from 'vitest';
import { scratch } from '../fixtures/scratch.js';
import { describeStoreContract } from './fixtures/store-contract.js';
import { storeError } from './local-errors.js';
import { absoluteLocation, openStore, openTree } from './open-store.js';

describeStoreContract('the local store', () => openStore(join(scratch(), 'root')));

/** The arguments of a Node process that runs a script with `store` open. */
function program(folder, script) {
  const start = `import { openStore } from '${new URL('./open-store.ts', import.meta.url)}';
    const store = await openStore(${JSON.stringify(folder)});`;
  return ['--import', 'tsx', '--input-type=module', '-e', start + script];
}

describe('locations', () => {
  it('are paths or file URLs, and opening one makes nothing', async () => {
    const folder = join(scratch(), 'a b');
    expect((await openStore(pathToFileURL(folder).href)).location).toBe(folder);
    expect(existsSync(folder)).toBe(false);
    expect(absoluteLocation('in/../out/')).toBe(join(process.cwd(), 'out'));
    expect(absoluteLocation('file:///logs/day-?.txt')).toBe('/logs/day-?.txt');
    expect(absoluteLocation('s3://bucket/key')).toBe('s3://bucket/key');
  });

  it('are URLs of remote stores, in one form and never with credentials', async () => {
    expect(absoluteLocation('S3://bucket//a/./b%20c?/')).toBe('s3://bucket/a/b%20c?');
    const { top, names } = await openTree('abfss://data@acme.dfs.core.windows.net/logs/day-*/a');
    expect([top.location, names]).toEqual(['abfss://data@acme.dfs.core.windows.net/logs', ['day-*', 'a']]);
    for (const url of [
      's3://key:secret@bucket/x',
      's3://key:secret/more@bucket/x',
      's3://bucket/x?X-Amz-Signature=secret',
      'abfs://data@acme/x?sv=1&sig=secret',
      'webhdfs://host:9870/x?delegation=secret',
      's3:///x',
      's3://bucket/../x',
    ]) {
      const refusal = { code: 'BAD_LOCATION', message: expect.not.stringContaining('secret') };
      expect(() => absoluteLocation(url)).toThrow(expect.objectContaining(refusal));
    }
  });

  it.each([
    ['ftp://user:secret@host/x', 'UNSUPPORTED_STORE', 'Millrace cannot open ftp:// locations.'],
    ['file://data/input', 'BAD_LOCATION', expect.stringContaining('not a valid file URL')],
    ['', 'BAD_LOCATION', '"" is not a path.'],
    [undefined, 'BAD_LOCATION', 'undefined is not a path.'],
  ])('%s is refused', async (location, code, message) => {
    await expect(openStore(location)).rejects.toMatchObject({ code, message });
  });
});

describe('faults', () => {
  it('name the file and the cause, and leave nothing behind', async () => {
    const folder = scratch({ file: 'x', 'dir/inner': 'x' });
    const store = await openStore(folder);
    await expect(store.write('file/below', Buffer.of(1))).rejects.toMatchObject({
      code: 'STORE_FAILED',
      message: `Cannot write ${folder}/file/below: not a directory (ENOTDIR).`,
    });
    await expect(store.write('dir', Buffer.of(1))).rejects.toThrow('EISDIR');
    await expect(store.names('file')).rejects.toThrow('ENOTDIR');
    expect(readdirSync(folder)).toEqual(['dir', 'file']);
  });

  it.skipIf(process.platform !== 'linux')('of a full disk or quota are STORE_FULL', () => {
    for (const errno of [-28, -122]) expect(storeError('write f', { errno }).code).toBe('STORE_FULL');
  });

  it('of a write that the kernel cuts short keep the old data', () => {
    const folder = scratch({ old: 'old' });
    const script = `
      const big = Buffer.alloc(8 << 20);
      const log = await store.openAppender('log');
      await log.append([Buffer.from('kept')]);
      const results = await Promise.allSettled([
        store.write('old', big),
        store.write('streamed', (async function* () { yield big; })()),
        store.create('created', big),
        log.append([big]),
        log.append([Buffer.from('after a gap')]),
      ]);
      await log.close();
      console.log(results.map((result) => result.reason?.code).join());`;
    const limited = ['-c', 'ulimit -f 2048 && exec "$@"', 'sh', process.execPath, ...program(folder, script)];
    expect(execFileSync('sh', limited, { encoding: 'utf8' }).trim().split(',')).toEqual(Array(5).fill('STORE_FULL'));
    const left = readdirSync(folder).map((name) => `${name}=${readFileSync(join(folder, name), 'utf8').slice(0, 20)}`);
    expect(left).toEqual(['log=kept', 'old=old']);
  });

  it('of a killed writer leave the old file, and a draft that can be swept', async () => {
    const folder = scratch({ f: 'old' });
    const script = `await store.write('f', (async function* () {
      yield Buffer.from('half');
      process.kill(process.pid, 'SIGKILL');
    })());`;
    expect(spawnSync(process.execPath, program(folder, script)).signal).toBe('SIGKILL');
    const store = await openStore(folder);
    expect(readFileSync(join(folder, 'f'), 'utf8')).toBe('old');
    expect((await store.list('')).map((entry) => entry.name)).toEqual(['f']);
    await store.removeUnfinished('', Date.now() - 3_600_000);
    expect(readdirSync(folder)).toHaveLength(2);
    await store.removeUnfinished('', Date.now() + 1000);
    expect(readdirSync(folder)).toEqual(['f']);
  });
});

it('lists what links lead to, and removes a link without its target', async () => {
  const folder = scratch({ 'dir/file': 'x' });
  for (const [target, name] of [
    ['dir', 'link'],
    ['gone', 'dangling'],
    ['loop', 'loop'],
  ]) {
    symlinkSync(target, join(folder, name));
  }
  const store = await openStore(folder);
  expect(await store.list('')).toMatchObject([{ name: 'dir' }, { name: 'link', kind: 'directory', isLink: true }]);
  await store.remove('link');
  expect(await store.names('dir')).toEqual(['file']);
});
