import { decodeLocally, encodeLocally } from './codec.js';

/** Anything deeper goes through the codec, which also finds cycles. */
const MAX_PLAIN_DEPTH = 16;

/**
 * What `value` would be after a shuffle: equal, and out of reach of changes to the original.
 * @throws `VALUE_NOT_SERIALIZABLE`.
 */
export function copyValue<T>(value: T): T {
  return typeof value === 'object' ? (copy(value, 0) as T) : value;
}

function copy(value: unknown, depth: number): unknown {
  if (typeof value !== 'object' || value === null) return value;
  const prototype = depth < MAX_PLAIN_DEPTH ? Object.getPrototypeOf(value) : undefined;
  if (prototype === Array.prototype) return (value as unknown[]).map((item) => copy(item, depth + 1));
  if (prototype === Object.prototype) {
    // After the spread, even `__proto__` is an own property, which assignment then treats like any other.
    const fields: Record<string, unknown> = { ...value };
    for (const name in fields) if (typeof fields[name] === 'object') fields[name] = copy(fields[name], depth + 1);
    return fields;
  }
  const { bytes, prototypes } = encodeLocally(value);
  return decodeLocally(bytes, prototypes);
}
