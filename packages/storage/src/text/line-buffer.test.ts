import fc from 'fast-check';
import { expect, it } from 'vitest';
import { cut, cuts, linesOf, texts } from '../fixtures/texts.js';
import { LineBuffer } from './line-buffer.js';
import { decodeLines } from './lines.js';

const source = 'localhost:9999';
const send = (buffer, text) => decodeLines(buffer.push(Buffer.from(text, 'latin1')) ?? Buffer.alloc(0));

it('gives every good line and reports every bad one, wherever the packets are cut', () => {
  const limits = fc.integer({ min: 1, max: 40 });
  fc.assert(
    fc.property(texts, cuts, limits, (text, points, maxLineBytes) => {
      // A vertical tab stands for a byte that is not UTF-8.
      const bytes = Buffer.from(text).map((byte) => (byte === 0x0b ? 0xe9 : byte));
      const refused = [];
      const buffer = new LineBuffer({ maxLineBytes, source, onRefused: (error) => refused.push(error.code) });
      const outputs = [...cut(bytes, points).map((packet) => buffer.push(packet)), buffer.end()].filter(Boolean);
      const faultOf = (line) =>
        Buffer.byteLength(line) > maxLineBytes ? 'LINE_TOO_LONG' : line.includes('\v') && 'INVALID_TEXT';
      const good = linesOf(text).filter((line) => !faultOf(line));
      expect(outputs.flatMap(decodeLines)).toEqual(good);
      expect(decodeLines(Buffer.concat(outputs))).toEqual(good);
      expect(outputs.filter((output) => output.at(-1) !== 0x0a)).toEqual([]);
      expect(refused).toEqual(linesOf(text).map(faultOf).filter(Boolean));
    }),
    { seed: 3, numRuns: 3000 },
  );
});

it('does not hold back a line that ends in CR', () => {
  const buffer = new LineBuffer({ maxLineBytes: 10, source });
  expect(['a\r', '\n', '\nb'].map((text) => send(buffer, text))).toEqual([['a'], [], ['']]);
});

it('throws as soon as a line passes the limit, and keeps the lines before it', () => {
  const buffer = new LineBuffer({ maxLineBytes: 5, source });
  expect(send(buffer, '12345')).toEqual([]);
  expect(() => send(buffer, '\nok\n123456')).toThrow(`A line from ${source} is longer than the limit of 5 bytes.`);
  expect(decodeLines(buffer.end())).toEqual(['12345', 'ok']);
});

it('throws on a line that is not UTF-8, and can go on', () => {
  const buffer = new LineBuffer({ maxLineBytes: 50, source });
  expect(() => send(buffer, 'a\ncaf\xe9\nb\nc')).toThrow('not valid UTF-8: it has the byte 0xE9 after "caf"');
  expect(send(buffer, 'd\n')).toEqual(['a', 'b', 'cd']);
});

it('drops a byte-order mark that arrives in parts', () => {
  const buffer = new LineBuffer({ maxLineBytes: 50, source });
  expect(['\xef', '\xbb', '\xbfa\n'].flatMap((text) => send(buffer, text))).toEqual(['a']);
  const empty = new LineBuffer({ maxLineBytes: 50, source });
  send(empty, '\xef\xbb\xbf');
  expect(empty.end()).toBeUndefined();
});

it('refuses a whole stream of UTF-16', () => {
  const buffer = new LineBuffer({ maxLineBytes: 50, source, onRefused: () => {} });
  expect(() => buffer.push(Buffer.from('\ufeffa\nb\n', 'utf16le'))).toThrow('sends UTF-16');
  expect(() => buffer.push(Buffer.from('c\n', 'utf16le'))).toThrow('sends UTF-16');
  expect(buffer.end()).toBeUndefined();
});
