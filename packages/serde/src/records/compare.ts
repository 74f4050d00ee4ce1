import { type Fields, KeyKind, keyKind } from './key-kind.js';

/** Whether two keys have the same value. `NaN` equals `NaN`, and `-0` equals `0`. */
export function keysEqual(a: unknown, b: unknown): boolean {
  return equal(a, b, 0);
}

function equal(a: unknown, b: unknown, depth: number): boolean {
  if (a === b) return true;
  if (typeof a !== 'object' || typeof b !== 'object') return Number.isNaN(a) && Number.isNaN(b);
  const kind = keyKind(a, depth);
  if (kind !== keyKind(b, depth)) return false;
  if (kind === KeyKind.array) return arraysEqual(a as unknown[], b as unknown[], depth + 1);
  if (kind === KeyKind.object) return fieldsEqual(a as Fields, b as Fields, depth + 1);
  return compare(a, b, depth) === 0;
}

function arraysEqual(a: readonly unknown[], b: readonly unknown[], depth: number): boolean {
  if (a.length !== b.length) return false;
  for (let i = 0; i < a.length; i++) if (!equal(a[i], b[i], depth)) return false;
  return true;
}

function fieldsEqual(a: Fields, b: Fields, depth: number): boolean {
  const names = Object.keys(a);
  const others = Object.keys(b);
  if (names.length !== others.length) return false;
  for (let i = 0; i < names.length; i++) {
    const name = names[i] as string;
    if (name !== others[i] && !Object.prototype.propertyIsEnumerable.call(b, name)) return false;
    if (!equal(a[name], b[name], depth)) return false;
  }
  return true;
}

/**
 * A total order over all keys, which is zero exactly where `keysEqual` holds. Kinds sort as `KeyKind` lists them.
 * `NaN` and the invalid date come last among their kinds.
 */
export function compareKeys(a: unknown, b: unknown): number {
  return compare(a, b, 0);
}

function compare(a: unknown, b: unknown, depth: number): number {
  if (typeof a === 'string' && typeof b === 'string') return a === b ? 0 : a < b ? -1 : 1;
  if (typeof a === 'number' && typeof b === 'number') return compareNumbers(a, b);
  return compareOthers(a, b, depth);
}

function compareNumbers(a: number, b: number): number {
  if (a < b) return -1;
  if (a > b) return 1;
  return a === b ? 0 : Number(Number.isNaN(a)) - Number(Number.isNaN(b));
}

function compareOthers(a: unknown, b: unknown, depth: number): number {
  const kind = keyKind(a, depth);
  const order = kind - keyKind(b, depth);
  if (order !== 0) return order;
  switch (kind) {
    case KeyKind.array:
      return compareArrays(a as unknown[], b as unknown[], depth + 1);
    case KeyKind.object:
      return compareArrays(sortedFields(a as Fields), sortedFields(b as Fields), depth + 1);
    case KeyKind.date:
      return compareNumbers((a as Date).getTime(), (b as Date).getTime());
    case KeyKind.bytes:
      return Buffer.compare(a as Uint8Array, b as Uint8Array);
    default:
      return a === b ? 0 : (a as bigint | boolean) < (b as bigint | boolean) ? -1 : 1;
  }
}

function compareArrays(a: readonly unknown[], b: readonly unknown[], depth: number): number {
  const shared = Math.min(a.length, b.length);
  for (let i = 0; i < shared; i++) {
    const order = compare(a[i], b[i], depth);
    if (order !== 0) return order;
  }
  return a.length - b.length;
}

/** Name, value, name, value, in the order of the names. */
function sortedFields(key: Fields): unknown[] {
  const flat: unknown[] = [];
  for (const name of Object.keys(key).sort()) flat.push(name, key[name]);
  return flat;
}
