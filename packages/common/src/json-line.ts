// JSON that drops no value in silence, as JSON.stringify does with a Map, a Set or NaN.
import { errorMessage, MillraceError } from './errors.js';

/** Anything deeper takes the slow path, which also finds cycles. */
const MAX_PLAIN_DEPTH = 16;

/** A replacer makes JSON.stringify several times slower, so records that need none are told apart first. */
function isPlain(value: unknown, depth: number): boolean {
  if (typeof value === 'string' || typeof value === 'boolean' || value === null) return true;
  if (typeof value === 'number') return Number.isFinite(value);
  if (typeof value !== 'object' || depth === MAX_PLAIN_DEPTH) return false;
  if (Array.isArray(value)) return value.every((item) => isPlain(item, depth + 1));
  if (Object.getPrototypeOf(value) !== Object.prototype) return false;
  for (const key in value) if (!isPlain((value as Record<string, unknown>)[key], depth + 1)) return false;
  return true;
}

/** `value` has been through its `toJSON`, and `this[key]` has not. */
function replacer(this: Record<string, unknown>, key: string, value: unknown): unknown {
  const original = this[key];
  const refuse = (what: string): never => {
    throw new Error(`${key === '' ? 'it' : `its '${key}'`} is ${what}`);
  };
  if (original instanceof Uint8Array) return Buffer.from(original).toString('base64');
  if (original instanceof Date && value === null) return refuse('an invalid Date');
  if (typeof value === 'bigint' || (typeof value === 'number' && !Number.isFinite(value))) return String(value);
  if (typeof value === 'function' || typeof value === 'symbol') return refuse(`a ${typeof value}`);
  if (typeof value !== 'object' || value === null || Array.isArray(value)) return value;
  if (value instanceof Map || value instanceof Set) return [...value];
  if (value instanceof Error) return { ...value, name: value.name, message: value.message };
  if (ArrayBuffer.isView(value) && Symbol.iterator in value) return [...(value as Iterable<unknown>)];
  const tag = Object.prototype.toString.call(value).slice('[object '.length, -1);
  return tag === 'Object' || Object.keys(value).length > 0 ? value : refuse(`of type ${tag}`);
}

export function jsonLine(record: unknown): string {
  try {
    return isPlain(record, 0) ? JSON.stringify(record) : (JSON.stringify(record, replacer) ?? 'null');
  } catch (cause) {
    throw new MillraceError('BAD_RECORD', `A record cannot be written as JSON: ${errorMessage(cause)}.`, {
      hint: 'Map it to plain data before the sink.',
    });
  }
}
