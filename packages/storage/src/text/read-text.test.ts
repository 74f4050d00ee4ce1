import { appendFileSync, readdirSync, readlinkSync, rmSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { describe, expect, it, vi } from 'vitest';
import { scratch } from '../fixtures/scratch.js';
import { cut, cuts, linesOf, texts } from '../fixtures/texts.js';
import { converterFrom } from './encoding.js';
import { findFiles } from './find-files.js';
import { decodeText, readTextSplit } from './read-text.js';
import { planTextSplits } from './splits.js';

const warnings = vi.hoisted(() => []);
vi.mock('@millrace/common', async (original) => ({
  ...(await original()),
  createLogger: () => ({ warn: (message) => warnings.push(message) }),
}));

const save = (content) => join(scratch({ 'in.txt': content }), 'in.txt');
const le = (text) => Buffer.from(text, 'utf16le');
const be = (text) => le(text).swap16();
const raw = (text) => Buffer.from(text, 'latin1');
const utf32 = (text) => Buffer.from(Uint32Array.from([...text], (char) => char.codePointAt(0)).buffer);
const plan = async (path, options) => planTextSplits(await findFiles(path), { minSplits: 3, ...options });

async function chunksOf(splits) {
  const chunks = [];
  for (const split of splits) for await (const chunk of readTextSplit(split)) chunks.push(chunk);
  return chunks;
}
const linesIn = async (splits) => (await chunksOf(splits)).flatMap((chunk) => chunk.records);

describe('splits', () => {
  it('read each line once and know its number, wherever they are cut', async () => {
    const location = save('');
    await fc.assert(
      fc.asyncProperty(texts, cuts, fc.boolean(), async (text, points, hasMark) => {
        const bytes = Buffer.from(hasMark ? `\ufeff${text}` : text);
        writeFileSync(location, bytes);
        const splits = cut(bytes, points)
          .filter((part) => part.length > 0)
          .map((part) => ({ start: part.byteOffset - bytes.byteOffset, length: part.length }))
          .map(({ start, length }) => ({
            location,
            start,
            end: start + length,
            size: bytes.length,
            maxLineBytes: 999,
          }));
        const chunks = await chunksOf(splits);
        expect(chunks.flatMap((chunk) => chunk.records)).toEqual(linesOf(text));
        const origins = await Promise.all(chunks.flatMap(({ records, origin }) => records.map((_, at) => origin(at))));
        expect(origins).toEqual(linesOf(text).map((_, index) => `${location}:${index + 1}`));
      }),
      { seed: 4, numRuns: 250 },
    );
  });

  it.each([1, 2, 7])('read a file of many chunks, with lines longer than a split, in %i', async (minSplits) => {
    const lines = Array.from({ length: 40_000 }, (_, index) => (index === 9999 ? '語'.repeat(400_000) : `é ${index}`));
    // The first line puts a CRLF across the end of the first chunk that is read.
    lines[0] = 'x'.repeat(512 * 1024 - 1);
    const location = save(lines.join('\r\n'));
    const splits = await plan(location, { minSplits });
    expect(splits).toHaveLength(minSplits);
    const chunks = await chunksOf(JSON.parse(JSON.stringify(splits)));
    expect(chunks.flatMap((chunk) => chunk.records)).toEqual(lines);
    expect(await chunks.at(-1).origin(chunks.at(-1).records.length - 1)).toBe(`${location}:40000`);
  });

  it('are bounded in size, shared out by size, and absent for an empty file', async () => {
    const folder = scratch({ big: 'text\n'.repeat(1000), empty: '', small: 'a\n' });
    truncateSync(join(folder, 'big'), 200 * 2 ** 20);
    const sizes = (await plan(folder, { minSplits: 2 })).map(({ start, end }) => end - start);
    expect(sizes).toEqual([...Array(4).fill(50 * 2 ** 20), 2]);
  });

  it('ignore what a file gains after planning, and report what it loses', async () => {
    const location = save('one\ntwo\nthr');
    const splits = await plan(location);
    appendFileSync(location, 'ee\nfour\n');
    expect(await linesIn(splits)).toEqual(['one', 'two', 'thr']);
    expect(warnings).toEqual([expect.stringMatching(/in.txt has grown/)]);
    const [chunk] = await chunksOf(splits.slice(1));
    truncateSync(location, 9);
    await expect(linesIn(splits)).rejects.toMatchObject({ code: 'FILE_CHANGED' });
    rmSync(location);
    await expect(linesIn(splits)).rejects.toMatchObject({ code: 'NOT_FOUND' });
    expect(await chunk.origin(0)).toBe(location);
  });

  it.skipIf(process.platform !== 'linux')('close the file when the reader stops early or fails', async () => {
    const text = Array.from({ length: 600_000 }, (_, index) => Math.imul(index, 2654435761)).join('\n');
    const folder = scratch({ plain: text, gz: gzipSync(text, { level: 1 }), zip: `PK\x03\x04${text}` });
    const firstChunk = async (split) => {
      for await (const chunk of readTextSplit(split)) return chunk;
    };
    const results = await Promise.allSettled((await plan(folder, { minSplits: 1 })).map(firstChunk));
    expect(results.map((result) => result.status)).toEqual(['fulfilled', 'fulfilled', 'rejected']);
    const isOurs = (fd) => {
      try {
        return readlinkSync(`/proc/self/fd/${fd}`).startsWith(folder);
      } catch {
        return false;
      }
    };
    await expect.poll(() => readdirSync('/proc/self/fd').filter(isOurs)).toEqual([]);
  });
});

describe('a file, however it was saved', () => {
  const clean = 'Call me Ishmael.\n\n“naïve” costs €5\n語 🐳\n';
  it.each([
    ['UTF-8 with a mark', `\ufeff${clean}`],
    ['CRLF', clean.replaceAll('\n', '\r\n')],
    ['CR', clean.replaceAll('\n', '\r')],
    ['no last newline', clean.trimEnd()],
    ['UTF-16LE with a mark', le(`\ufeff${clean}`)],
    ['UTF-16BE with a mark', be(`\ufeff${clean}`)],
    ['UTF-16LE', le(clean)],
    ['UTF-16BE', be(clean)],
    ['UTF-32 with a mark', utf32(`\ufeff${clean}`)],
    ['UTF-32', utf32(clean)],
    ['gzip', gzipSync(clean)],
    ['gzip in two members', Buffer.concat([gzipSync(clean.slice(0, 9)), gzipSync(clean.slice(9))])],
    ['gzip of UTF-16', gzipSync(le(`\ufeff${clean}`))],
  ])('gives the clean lines: %s', async (_, content) => {
    const location = save(content);
    expect(await linesIn(await plan(location))).toEqual(linesOf(clean));
  });

  it.each([
    ['“café” €', raw('\x93caf\xe9\x94 \x80'), 'Windows-1252'],
    ['日本', raw('\x93\xfa\x96\x7b'), 'shift_jis'],
    ['café', Buffer.from('\ufeffcafé'), 'windows-1252'],
    ['日本', be('日本'), 'UTF16BE'],
    ['ab', be('ab'), 'utf-16'],
    ['a\0b\0', raw('a\0b\0'), 'utf8'],
    ['Привет мир', le('Привет мир'), undefined],
    ['日本語です\n東京\n', le('日本語です\n東京\n'), undefined],
    ['real \ufffd', le('\ufeffreal \ufffd'), undefined],
    ['one\ntwo\n\0three\nfour\n', raw('one\ntwo\n\0three\nfour\n'), undefined],
    ['ab\n\0\0\0\0\0\0\0\0\0', raw('ab\n\0\0\0\0\0\0\0\0\0'), undefined],
    ['from C\n\0', raw('from C\n\0'), undefined],
    ['a\r\nb\rc\n', raw('a\r\nb\rc\n'), undefined],
  ])('decodes to %j', async (text, bytes, encoding) => {
    expect(decodeText(bytes, 'name', { encoding })).toBe(text);
    expect(await linesIn(await plan(save(bytes), { encoding }))).toEqual(linesOf(text));
  });

  it('is converted alike wherever its chunks are cut', () => {
    const forms = fc.constantFrom(['utf-16le', le], ['utf-16be', be], ['utf-32le', utf32]);
    fc.assert(
      fc.property(texts, cuts, forms, (any, points, [encoding, encode]) => {
        const text = any.replaceAll('\ufffd', '');
        const converter = converterFrom(encoding);
        const parts = cut(encode(text), points).map((part) => converter.write(part));
        expect(Buffer.concat([...parts, converter.end()]).toString()).toBe(text);
      }),
      { seed: 5, numRuns: 500 },
    );
  });
});

describe('bad input', () => {
  const many = 'a good line\r\n'.repeat(60_000);
  it.each([
    [':60001 is not valid UTF-8: it has the byte 0xE9 after "caf".', raw(`${many}caf\xe9\nz`), undefined],
    [':2 is not valid UTF-8: it has the byte 0xE8 after "b".', gzipSync(raw('a\nb\xe8\xaa')), undefined],
    [':2 is not valid UTF-16LE: it has bytes after "b".', le('\ufeffa\nb\ud800c'), undefined],
    [':3 is not valid UTF-16LE: it has bytes at its start.', le('\ufeffa\nb\nc').subarray(0, -1), undefined],
    [':2 is not valid UTF-32LE: it has bytes after "b".', utf32('\ufeffa\nbc').subarray(0, -1), undefined],
    [':2 is not valid WINDOWS-1252: it has bytes after "é".', raw('a\n\xe9\x81'), 'windows-1252'],
    [':1 is not valid SHIFT_JIS: it has bytes after "日".', raw('\x93\xfa\x96'), 'shift_jis'],
  ])('is named: file%s', async (ending, bytes, encoding) => {
    const location = save(bytes);
    const error = { code: 'INVALID_TEXT', message: location + ending, hint: expect.stringContaining('`encoding`') };
    await expect(linesIn(await plan(location, { encoding }))).rejects.toMatchObject(error);
    if (bytes[0] !== 0x1f) expect(() => decodeText(bytes, location, { encoding })).toThrow(location + ending);
  });

  it.each([
    ['CORRUPT_FILE', gzipSync(many).subarray(0, -9), {}],
    ['NOT_TEXT', raw('PK\x03\x04zipped'), {}],
    ['NOT_TEXT', gzipSync(`${'a.txt'.padEnd(257, '\0')}ustar\x0000`), {}],
    ['BAD_ENCODING', 'a', { encoding: 'klingon' }],
  ])('is %s', async (code, content, options) => {
    await expect(plan(save(content), options).then(linesIn)).rejects.toMatchObject({ code });
  });

  it('with a long line gives its number from any split that meets it', async () => {
    const location = save(`a\nb\n${'x'.repeat(100)}\nc\n`);
    expect(await linesIn(await plan(location, { maxLineBytes: 100 }))).toHaveLength(4);
    for (const split of await plan(location, { maxLineBytes: 20 })) {
      await expect(linesIn([split])).rejects.toThrow(`${location}:3 is longer than the limit of 20 bytes.`);
    }
  });

  it('with an endless line is refused without being read to its end', async () => {
    const location = save('a good line\n');
    truncateSync(location, 2 ** 36);
    const message = `${location}:2 is longer than the limit of 16 MiB.`;
    await expect(linesIn(await plan(location))).rejects.toMatchObject({ code: 'LINE_TOO_LONG', message });
  });
});
