import { MillraceError } from '@millrace/common';

// Checkpoints keep these numbers for good: add to the lists, and never renumber. docs/records.md gives the layout.

export const MAGIC = 0x4d;
export const FORMAT_VERSION = 1;

/** Offsets in a chunk's header. The checksum covers everything from `textStart` on. */
export const Header = { magic: 0, version: 1, checksum: 2, textStart: 6, classesStart: 10, end: 14 } as const;

export const MAX_CHUNK_BYTES = 2 ** 31 - 1;
export const MAX_VALUE_DEPTH = 500;
/** Rows are split into columns only above this depth, because splitting does not look for cycles. */
export const MAX_SPLIT_DEPTH = 6;
/** Strings share text blocks of up to this many UTF-16 units, so a decoded string keeps no more than that alive. */
export const TEXT_BLOCK_LENGTH = 1024;
/** Objects with more properties than this are dictionaries: they get no columns and no compiled reader. */
export const MAX_COLUMN_FIELDS = 128;

export const TextEncoding = { ascii: 0, utf8: 1, utf16: 2 } as const;

/** The first byte of a value. */
export const Tag = {
  undefined: 0,
  null: 1,
  false: 2,
  true: 3,
  int32: 4,
  float64: 5,
  string: 6,
  bigint64: 7,
  bigint: 8,
  array: 9,
  object: 10,
  bareObject: 11,
  date: 12,
  map: 13,
  set: 14,
  regExp: 15,
  binary: 16,
  error: 17,
  instance: 18,
  /** This and every higher byte is an integer, counted from here. */
  smallInt: 128,
} as const;

/** The first byte of a column. */
export const Column = {
  mixed: 0,
  uint8: 1,
  int16: 2,
  int32: 3,
  float64: 4,
  strings: 5,
  tuples: 6,
  objects: 7,
} as const;

/** What follows `Tag.binary` is a position in this list. */
export const BINARY_TYPES = [
  Buffer,
  ArrayBuffer,
  DataView,
  Uint8Array,
  Uint8ClampedArray,
  Int8Array,
  Uint16Array,
  Int16Array,
  Uint32Array,
  Int32Array,
  Float32Array,
  Float64Array,
  BigUint64Array,
  BigInt64Array,
] as const;

/** What follows `Tag.error` is a position in this list. */
export const ERROR_TYPES = [
  Error,
  EvalError,
  RangeError,
  ReferenceError,
  SyntaxError,
  TypeError,
  URIError,
  AggregateError,
] as const;

export function damaged(detail: string, cause?: unknown): MillraceError {
  return new MillraceError('RECORDS_DAMAGED', `Encoded records are damaged: ${detail}.`, {
    hint: 'The bytes were cut short or changed after they were written.',
    cause,
  });
}
