// Lines in UTF-8 bytes. A line ends with LF, CRLF or CR, and the last one needs no end. Neither byte occurs inside a
// character, so bytes can be cut into lines without being decoded.
import { isAscii, isUtf8 } from 'node:buffer';
import { MIB } from '@millrace/common';
import { BLOCK_BYTES, kernels, WORD_BYTES } from '../scan/kernels.js';
import { invalidText } from './text-errors.js';

export const DEFAULT_MAX_LINE_BYTES = 16 * MIB;
export const LF = 0x0a;
export const CR = 0x0d;

/** Even as two-byte text, a string of about this size is still cheap for V8 to allocate and to drop. */
const PIECE_BYTES = 60 * 1024;
const MIN_KERNEL_BYTES = 4096;
const LINE_END = /\r\n?|\n/;

/** A view of the same memory with Buffer's native searches. */
export function asBuffer(bytes: Uint8Array): Buffer {
  return Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}

export function isLineEnd(byte: number | undefined): boolean {
  return byte === LF || byte === CR;
}

/** The index of the first CR or LF at or after `from`, or the length. */
export function endOfLine(bytes: Buffer, from: number): number {
  // Growing windows keep this linear in text that has only one of the two bytes.
  for (let start = from, width = 256; start < bytes.length; start += width, width *= 4) {
    const window = bytes.subarray(start, start + width);
    const lf = window.indexOf(LF);
    const cr = window.indexOf(CR);
    if (lf >= 0 || cr >= 0) return start + (lf < 0 || (cr >= 0 && cr < lf) ? cr : lf);
  }
  return bytes.length;
}

/** Where the line after the one that holds the byte at `index` starts, or the length. */
export function startOfNextLine(bytes: Buffer, index: number): number {
  const end = endOfLine(bytes, index);
  return Math.min(bytes.length, end + (bytes[end] === CR && bytes[end + 1] === LF ? 2 : 1));
}

/** The index after the last CR or LF, or 0. */
export function afterLastLineEnd(bytes: Buffer): number {
  const afterLf = bytes.lastIndexOf(LF) + 1;
  return afterLf + bytes.subarray(afterLf).lastIndexOf(CR) + 1;
}

/** Where the first line of more than `maxLineBytes`, not counting its end, starts; or -1. */
export function findLongLine(bytes: Buffer, maxLineBytes: number): number {
  for (let start = 0; bytes.length - start > maxLineBytes; ) {
    const step = afterLastLineEnd(bytes.subarray(start, start + maxLineBytes + 1));
    if (step === 0) return start;
    start += step;
  }
  return -1;
}

/** Where the first line that is not valid UTF-8 starts, or -1. */
export function findInvalidLine(bytes: Buffer): number {
  if (isUtf8(bytes)) return -1;
  for (let start = 0; ; ) {
    const next = startOfNextLine(bytes, start);
    if (!isUtf8(bytes.subarray(start, next))) return start;
    start = next;
  }
}

/** The number of lines that `decodeLines` gives, without decoding them. */
export function countLines(bytes: Uint8Array): number {
  if (bytes.length === 0) return 0;
  return countLineEnds(asBuffer(bytes)) + (isLineEnd(bytes[bytes.length - 1]) ? 0 : 1);
}

export function countLineEnds(bytes: Buffer): number {
  let count = countLineFeeds(bytes);
  for (let at = bytes.indexOf(CR); at >= 0; at = bytes.indexOf(CR, at + 1)) if (bytes[at + 1] !== LF) count++;
  return count;
}

function countLineFeeds(bytes: Buffer): number {
  let [count, start] = [0, 0];
  const loaded = bytes.length >= MIN_KERNEL_BYTES && kernels();
  for (const end = bytes.length - (bytes.length % WORD_BYTES); loaded && start < end; ) {
    const length = Math.min(BLOCK_BYTES, end - start);
    loaded.bytes.set(bytes.subarray(start, start + length));
    count += loaded.countLineFeeds(0, length);
    start += length;
  }
  for (let at = bytes.indexOf(LF, start); at >= 0; at = bytes.indexOf(LF, at + 1)) count++;
  return count;
}

/** Decodes UTF-8 into lines without their ends. Throws `INVALID_TEXT` on other bytes; `LineBuffer` lets none through. */
export function decodeLines(bytes: Uint8Array): string[] {
  const buffer = asBuffer(bytes);
  const invalid = findInvalidLine(buffer);
  if (invalid >= 0) throw invalidText('A line', buffer.subarray(invalid, endOfLine(buffer, invalid)), 'utf-8');
  return splitValid(buffer);
}

/** `decodeLines` in pieces of about 64 KiB, so that the strings of one piece can die young. No piece is empty. */
export function* lineChunks(bytes: Uint8Array): Iterable<string[]> {
  for (const piece of pieces(asBuffer(bytes))) yield decodeLines(piece);
}

export function* pieces(bytes: Buffer): Iterable<Buffer> {
  for (let start = 0; start < bytes.length; ) {
    const end = startOfNextLine(bytes, start + PIECE_BYTES);
    yield bytes.subarray(start, end);
    start = end;
  }
}

/** Decodes bytes that are known to be valid. ASCII needs only a copy. */
export function decodeValid(bytes: Buffer): string {
  return bytes.toString(isAscii(bytes) ? 'latin1' : 'utf8');
}

export function splitValid(bytes: Buffer): string[] {
  const text = decodeValid(bytes);
  const lines = bytes.includes(CR) ? text.split(LINE_END) : text.split('\n');
  if (lines[lines.length - 1] === '') lines.pop();
  return lines;
}
