// Records as JSON objects keyed by column number, whose values the server reads with each column's own input function.
import { isUtf8 } from 'node:buffer';
import { errorMessage, jsonLine, MillraceError } from '@millrace/common';
import { type Column, noSuchColumn, quote, type Table } from './table.js';

export interface RowLayout {
  /** With only the columns that may be written. */
  readonly table: Table;
  /** Whether the user listed them. Then arrays are rows too, and other properties are passed over. */
  readonly listed: boolean;
  /** The numbers of the key's columns. There are none when appending. */
  readonly key: readonly number[];
}

/** JSON.stringify escapes exactly these: NUL, and half of a surrogate pair. */
const UNSTORABLE = /(?<!\\)(?:\\\\)*\\u(0000|d[89a-f])/;
const TIME_TYPES = new Set(['timestamptz', 'timestamp', 'date']);

export const isJson = ({ base }: Column): boolean => base === 'json' || base === 'jsonb';

export class RowEncoder {
  /** For each column, how many records have given it a value. */
  readonly given: number[];
  readonly #layout: RowLayout;
  readonly #names: ReadonlySet<string>;

  constructor(layout: RowLayout) {
    this.#layout = layout;
    this.#names = new Set(layout.table.columns.map(({ name }) => name));
    this.given = layout.table.columns.map(() => 0);
  }

  encode(record: unknown): string {
    const { table, key } = this.#layout;
    const values = this.#valuesOf(record);
    let fields = '';
    for (const [at, column] of table.columns.entries()) {
      const value = values[at];
      try {
        if (value == null && key.includes(at)) throw new Error(`it is part of the key, and is ${value}`);
        if (value === undefined) continue;
        fields += `${fields && ','}"${at}":${encodeValue(value, column)}`;
      } catch (error) {
        const message = `Cannot write ${quote(column.name)} of ${quote(table.name)}: ${errorMessage(error)}.`;
        throw new MillraceError('BAD_RECORD', message, { hint: 'Mend or filter such records before the sink.' });
      }
      this.given[at] = (this.given[at] ?? 0) + 1;
    }
    if (fields === '') throw this.#notARow('a record with no value for any of its columns');
    return `{${fields}}`;
  }

  #valuesOf(record: unknown): readonly unknown[] {
    const { table, listed } = this.#layout;
    if (Array.isArray(record)) {
      if (listed && record.length === table.columns.length) return record;
      throw this.#notARow(`an array of ${record.length}`);
    }
    if (typeof record !== 'object' || record === null)
      throw this.#notARow(record == null ? `${record}` : `a ${typeof record}`);
    if (!listed) for (const name in record) if (!this.#names.has(name)) throw noSuchColumn(table, name);
    // A column may be called `constructor`.
    return table.columns.map(({ name }) =>
      name in Object.prototype && !Object.hasOwn(record, name) ? undefined : Reflect.get(record, name),
    );
  }

  #notARow(what: string): MillraceError {
    return new MillraceError('BAD_RECORD', `A row of ${quote(this.#layout.table.name)} cannot be made from ${what}.`, {
      hint: "A record is an object keyed by column name, or an array with one value for each of the sink's 'columns'.",
    });
  }
}

function encodeValue(value: unknown, column: Column): string {
  if (value === null) return 'null';
  if (column.isArray && (Array.isArray(value) || value instanceof Set)) return encodeArray([...value], column);
  // As text, so that a `json` column keeps the order of its keys.
  if (isJson(column) && !column.isArray) return JSON.stringify(storable(jsonLine(value)));
  return encodeScalar(value, column);
}

function encodeArray(items: readonly unknown[], column: Column): string {
  const encoded = Array.from(items, (item) => {
    if (item == null) return 'null';
    if (isJson(column)) return storable(jsonLine(item));
    return Array.isArray(item) ? encodeArray(item, column) : encodeScalar(item, column);
  });
  return `[${encoded.join(',')}]`;
}

function encodeScalar(value: unknown, column: Column): string {
  switch (typeof value) {
    case 'string':
      return column.base === 'bytea' ? encodeBytes(Buffer.from(value), column) : storable(JSON.stringify(value));
    case 'number':
      return Number.isFinite(value) && TIME_TYPES.has(column.base) ? encodeDate(new Date(value)) : `"${value}"`;
    case 'bigint':
    case 'boolean':
      return `"${value}"`;
    default: {
      if (value instanceof Date) return encodeDate(value);
      if (value instanceof Uint8Array)
        return encodeBytes(Buffer.from(value.buffer, value.byteOffset, value.length), column);
      const json = storable(jsonLine(value));
      // A decimal class, say, stands for the string that its toJSON gives.
      return column.isComposite || json.startsWith('"') ? json : JSON.stringify(json);
    }
  }
}

function encodeBytes(bytes: Buffer, column: Column): string {
  if (column.base === 'bytea') return `"\\\\x${bytes.toString('hex')}"`;
  if (!isUtf8(bytes)) throw new Error(`its bytes are not UTF-8, and the column is ${column.type}, not bytea`);
  return storable(JSON.stringify(bytes.toString()));
}

/** PostgreSQL reads neither a sign before the year nor a year 0. */
function encodeDate(date: Date): string {
  const year = date.getUTCFullYear();
  if (Number.isNaN(year)) throw new Error('it is an invalid Date');
  const digits = String(year < 1 ? 1 - year : year).padStart(4, '0');
  return `"${digits}${date.toISOString().slice(-20)}${year < 1 ? ' BC' : ''}"`;
}

function storable(json: string): string {
  const found = json.includes('\\u') && UNSTORABLE.exec(json);
  if (!found) return json;
  const what = found[1] === '0000' ? 'a NUL character' : 'half of a surrogate pair';
  throw new Error(`it holds ${what}, which PostgreSQL cannot store in text`);
}
