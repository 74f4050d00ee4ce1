import { excerpt, MillraceError } from '../errors.js';
import { MAX_TIMEOUT_MS, parseDuration, parseSize } from '../units.js';

/** One row of the configuration table. */
export interface Setting<T> {
  /** The default as a user would write it. */
  readonly fallback: string | undefined;
  readonly meaning: string;
  readonly parse: (text: string, key: string) => T;
}

type Parser<T> = (text: string, key: string) => T;

/** A setting with a default. */
export function setting<T>(parse: Parser<T>, fallback: string, meaning: string): Setting<T> {
  return { parse, fallback, meaning };
}

/** A setting with no fixed default. Its meaning says what happens when it is unset. */
export function optional<T>(parse: Parser<T>, meaning: string): Setting<T | undefined> {
  return { parse, fallback: undefined, meaning };
}

function refuse(key: string, expected: string, value: string): never {
  throw new MillraceError('BAD_CONFIG', `${key} must be ${expected}, not '${excerpt(value)}'.`);
}

export const text: Parser<string> = (value) => value;
export const duration: Parser<number> = parseDuration;
export const size: Parser<number> = parseSize;

export const positiveDuration: Parser<number> = (value, key) =>
  parseDuration(value, key) || refuse(key, 'longer than zero', value);

export const positiveSize: Parser<number> = (value, key) =>
  parseSize(value, key) || refuse(key, 'more than zero', value);

/** For a duration that goes to `setTimeout` or `setInterval` as it is. */
export function timer(parse: Parser<number>): Parser<number> {
  return (value, key) => Math.min(MAX_TIMEOUT_MS, parse(value, key));
}

export const flag: Parser<boolean> = (value, key) => oneOf(['true', 'false'])(value, key) === 'true';

export function oneOf<const Choice extends string>(choices: readonly Choice[]): Parser<Choice> {
  return (value, key) =>
    choices.find((choice) => choice.toLowerCase() === value.trim().toLowerCase()) ??
    refuse(key, `one of ${choices.join(', ')}`, value);
}

export function integer(min: number, max = Number.MAX_SAFE_INTEGER): Parser<number> {
  const range = max === Number.MAX_SAFE_INTEGER ? `${min} or more` : `from ${min} to ${max}`;
  return (value, key) => {
    const parsed = /^-?\d{1,16}$/.test(value.trim()) ? Number(value) : Number.NaN;
    return parsed >= min && parsed <= max ? parsed : refuse(key, `a whole number, ${range}`, value);
  };
}

export function decimal(min: number, max: number): Parser<number> {
  return (value, key) => {
    const parsed = /^\d{1,16}(\.\d{1,16})?$/.test(value.trim()) ? Number(value) : Number.NaN;
    return parsed >= min && parsed <= max ? parsed : refuse(key, `a number from ${min} to ${max}`, value);
  };
}
