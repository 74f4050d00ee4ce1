import { DRIVER_ONLY, TRAVELS_AS_HANDLE } from '@millrace/common';
import type { ChunkReader } from './chunk-reader.js';
import type { ChunkWriter } from './chunk-writer.js';
import { Column, MAX_COLUMN_FIELDS } from './format.js';
import type { Fields } from './key-kind.js';

// Each function here recognises one kind of uniform list. It writes nothing unless the whole list is of that kind.

const MAX_TUPLE_WIDTH = 8;

/** Writes numbers at the narrowest width that holds them all exactly. */
export function writeNumbers(out: ChunkWriter, values: readonly unknown[]): boolean {
  const count = values.length;
  let whole = true;
  let signs = 0;
  let magnitudes = 0;
  for (let i = 0; i < count; i++) {
    const value = values[i];
    if (typeof value !== 'number') return false;
    if (!isInt32(value)) whole = false;
    signs |= value;
    magnitudes |= value ^ (value >> 31);
  }
  const numbers = values as readonly number[];
  const width = !whole ? 8 : signs >= 0 && magnitudes <= 0xff ? 1 : magnitudes <= 0x7fff ? 2 : 4;
  out.byte(width === 1 ? Column.uint8 : width === 2 ? Column.int16 : width === 4 ? Column.int32 : Column.float64);
  const at = out.claim(count * width);
  const { view } = out;
  if (width === 1) for (let i = 0; i < count; i++) view.setUint8(at + i, numbers[i] as number);
  else if (width === 2) for (let i = 0; i < count; i++) view.setInt16(at + i * 2, numbers[i] as number, true);
  else if (width === 4) for (let i = 0; i < count; i++) view.setInt32(at + i * 4, numbers[i] as number, true);
  else for (let i = 0; i < count; i++) view.setFloat64(at + i * 8, numbers[i] as number, true);
  return true;
}

export function isInt32(value: number): boolean {
  return (value | 0) === value && !Object.is(value, -0);
}

export function readIntegers(input: ChunkReader, count: number, width: 1 | 2 | 4): number[] {
  const at = input.take(count * width);
  const { view } = input;
  const values = new Array<number>(count);
  if (width === 1) for (let i = 0; i < count; i++) values[i] = view.getUint8(at + i);
  else if (width === 2) for (let i = 0; i < count; i++) values[i] = view.getInt16(at + i * 2, true);
  else for (let i = 0; i < count; i++) values[i] = view.getInt32(at + i * 4, true);
  return values;
}

export function readFloats(input: ChunkReader, count: number): number[] {
  const at = input.take(count * 8);
  const { view } = input;
  const values = new Array<number>(count);
  for (let i = 0; i < count; i++) values[i] = view.getFloat64(at + i * 8, true);
  return values;
}

export function writeStrings(out: ChunkWriter, values: readonly unknown[]): boolean {
  for (let i = 0; i < values.length; i++) if (typeof values[i] !== 'string') return false;
  out.byte(Column.strings);
  for (let i = 0; i < values.length; i++) out.string(values[i] as string);
  return true;
}

export function readStrings(input: ChunkReader, count: number): string[] {
  const values = new Array<string>(count);
  for (let i = 0; i < count; i++) values[i] = input.string();
  return values;
}

export function isPlainArray(value: unknown): value is unknown[] {
  return Array.isArray(value) && value.constructor === Array;
}

/** One column for each position, if the rows are short arrays of one length. */
export function splitTuples(rows: readonly unknown[], width: number): unknown[][] | undefined {
  if (width === 0 || width > MAX_TUPLE_WIDTH) return undefined;
  for (let i = 0; i < rows.length; i++) {
    const row = rows[i];
    if (!isPlainArray(row) || row.length !== width) return undefined;
  }
  const columns: unknown[][] = [];
  for (let field = 0; field < width; field++) {
    const column = new Array<unknown>(rows.length);
    for (let i = 0; i < rows.length; i++) column[i] = (rows[i] as unknown[])[field];
    columns.push(column);
  }
  return columns;
}

export function joinTuples(columns: readonly unknown[][], count: number): unknown[][] {
  const rows = new Array<unknown[]>(count);
  const [first, second] = columns;
  if (first && second && columns.length === 2) {
    for (let i = 0; i < count; i++) rows[i] = [first[i], second[i]];
    return rows;
  }
  for (let i = 0; i < count; i++) {
    const row = new Array<unknown>(columns.length);
    for (let field = 0; field < columns.length; field++) row[field] = (columns[field] as unknown[])[i];
    rows[i] = row;
  }
  return rows;
}

export function isPlainObject(value: unknown): value is Fields {
  if (typeof value !== 'object' || value === null || Object.getPrototypeOf(value) !== Object.prototype) return false;
  return !(DRIVER_ONLY in value || TRAVELS_AS_HANDLE in value);
}

/** One column for each name, if the rows are plain objects with just these properties, in this order. */
export function splitObjects(rows: readonly unknown[], names: readonly string[]): unknown[][] | undefined {
  if (names.length === 0 || names.length > MAX_COLUMN_FIELDS) return undefined;
  const columns = names.map(() => new Array<unknown>(rows.length));
  for (let i = 0; i < rows.length; i++) {
    const row = rows[i];
    if (!isPlainObject(row)) return undefined;
    let field = 0;
    // V8 runs for-in from the shape's own cache: no array of names, and no look-up for each property.
    for (const name in row) {
      if (name !== names[field]) return undefined;
      (columns[field++] as unknown[])[i] = row[name];
    }
    if (field !== names.length) return undefined;
  }
  return columns;
}
