// Writes the rows that need no quotes and no escapes, which most do, without making a string of them.
import type { LineBytes, Printer } from '@millrace/storage';

const DELIMITERS = [',', ';', '\t', '|'];

const tableOf = (pattern: RegExp): Uint8Array =>
  Uint8Array.from({ length: 0x80 }, (_, unit) => Number(pattern.test(String.fromCharCode(unit))));

const STARTS = tableOf(/\w/);
const INSIDE = tableOf(/[\w .:/@+-]/);
const SPACE = 0x20;

function writeCell(value: unknown, out: LineBytes): boolean {
  if (typeof value === 'string') {
    if (value === '' || STARTS[value.charCodeAt(0) & 0x7f] === 0 || value.charCodeAt(value.length - 1) === SPACE)
      return false;
    return out.ascii(value, INSIDE);
  }
  if (typeof value !== 'number' || !Number.isSafeInteger(value)) return false;
  out.integer(value);
  return true;
}

/** It takes objects that have just these columns, in order, and with `takesArrays`, arrays of as many items. */
export function plainRowWriter(columns: readonly string[], delimiter: string, takesArrays: boolean): Printer['write'] {
  if (!DELIMITERS.includes(delimiter) || columns.length === 0) return undefined;
  const separator = delimiter.charCodeAt(0);
  return (record, out) => {
    let at = 0;
    if (Array.isArray(record)) {
      if (!takesArrays || record.length !== columns.length) return false;
      for (; at < record.length; at++) {
        if (at > 0) out.byte(separator);
        if (!writeCell(record[at], out)) return false;
      }
    } else if (typeof record === 'object' && record !== null && Object.getPrototypeOf(record) === Object.prototype) {
      for (const name in record) {
        if (at > 0) out.byte(separator);
        if (name !== columns[at++] || !writeCell((record as Record<string, unknown>)[name], out)) return false;
      }
    }
    return at === columns.length;
  };
}
