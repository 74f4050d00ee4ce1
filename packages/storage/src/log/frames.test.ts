import { describe, expect, it } from 'vitest';
import { memoryStore } from './fixtures/memory-store.js';
import { fileHeader, frame, readAppended, readFrame, readSealed, writeSealed } from './frames.js';

const TEXTS = ['first', 'the second frame', 'x', 'and the last'];
const framed = (texts) => texts.flatMap((text) => frame(Buffer.from(text)));
const logOf = (texts) => Buffer.concat([fileHeader('JRNL'), ...framed(texts)]);
const read = (bytes) => readAppended(bytes, 'JRNL', '/store/file').map(String);
const NAMED = /^\/store\/file (is damaged|has format)/;

function* flips(bytes) {
  for (let at = 0; at < bytes.length; at++) {
    for (const mask of [1, 2, 4, 8, 16, 32, 64, 128, 255]) yield Buffer.from(bytes).fill(bytes[at] ^ mask, at, at + 1);
  }
}

it('keeps the stored layout', () => {
  expect(logOf(['123456789']).toString('hex', 0, 20)).toBe('4d4c52434a524e4c01000000' + '09000000' + '2639f4cb');
});

describe('an appended file', () => {
  const whole = logOf(TEXTS);

  it('cut at any byte gives its whole frames, and is named if it has none', () => {
    for (let length = 0; length <= whole.length; length++) {
      const kept = TEXTS.filter((_, index) => logOf(TEXTS.slice(0, index + 1)).length <= length);
      if (kept.length === 0) expect(() => read(whole.subarray(0, length))).toThrow(NAMED);
      else expect(read(whole.subarray(0, length))).toEqual(kept);
    }
  });

  it('with any byte changed is named, even in its last frame', () => {
    for (const bytes of flips(whole)) expect(() => read(bytes)).toThrow(NAMED);
  });

  it('loses only its last frame when a power cut leaves the end unwritten, wherever the frame starts', () => {
    for (let padding = 470; padding < 500; padding++) {
      const first = 'a'.repeat(padding);
      const start = logOf([first]).length;
      for (const from of [start, 512, 1024].filter((at) => at >= start)) {
        expect(read(logOf([first, 'b'.repeat(1500)]).fill(0, from)), `${start}, ${from}`).toEqual([first]);
      }
    }
  });

  it('is named when a sector before the last frame is zeroed', () => {
    expect(() => read(logOf(['a', 'b'.repeat(1500), 'c']).fill(0, 512, 1024))).toThrow(NAMED);
    expect(() => read(logOf(['a'.repeat(600), 'b'.repeat(600), 'c']).fill(0, 512, 1024))).toThrow(NAMED);
  });

  it('is named when bytes are missing before a sound frame, though it then ends inside an earlier one', () => {
    const log = logOf(['a', 'b'.repeat(1500), 'c']);
    expect(() => read(Buffer.concat([log.subarray(0, 100), log.subarray(612)]))).toThrow(NAMED);
  });

  it('is not taken for a file of another kind', () => {
    expect(() => readAppended(whole, 'STAT', '/store/file')).toThrow(NAMED);
  });
});

describe('a sealed file', () => {
  async function seal(texts) {
    const files = new Map();
    await writeSealed(
      memoryStore(files),
      'file',
      'STAT',
      texts.map((text) => Buffer.from(text)),
    );
    return files.get('file').bytes;
  }
  async function unseal(bytes, pieceBytes = 7) {
    const texts = [];
    const store = memoryStore(new Map([['file', { bytes }]]), { pieceBytes });
    for await (const data of readSealed(store, 'file', 'STAT')) texts.push(String(data));
    return texts;
  }

  it('reads back in pieces of any size', async () => {
    const whole = await seal(TEXTS);
    for (let size = 1; size <= whole.length; size++) expect(await unseal(whole, size)).toEqual(TEXTS);
    expect(await unseal(await seal([]))).toEqual([]);
    const large = ['a'.repeat(3 << 20), 'b', 'c'.repeat(1 << 20)];
    expect(await unseal(await seal(large), 1 << 19)).toEqual(large);
  });

  it('is named when cut or changed at any byte', async () => {
    const whole = await seal(TEXTS);
    for (let length = 0; length < whole.length; length++)
      await expect(unseal(whole.subarray(0, length))).rejects.toThrow(NAMED);
    for (const bytes of flips(whole)) await expect(unseal(bytes)).rejects.toThrow(NAMED);
  });

  it('cannot be given an empty frame, which would hide those after it', async () => {
    await expect(seal(['a', '', 'b'])).rejects.toThrow(/empty frame/);
  });
});

it('names the place of a lone frame that is cut or changed at any byte', () => {
  const whole = Buffer.concat(framed(['a block']));
  expect(String(readFrame(whole, '/store/file', 40))).toBe('a block');
  const cuts = Array.from(whole, (_, length) => whole.subarray(0, length));
  for (const bytes of [...cuts, ...flips(whole)])
    expect(() => readFrame(bytes, '/store/file', 40)).toThrow(/file is damaged.*byte 40/);
});
