// What a fuzz target is, and the checks that targets share.
import { deepStrictEqual, ok } from 'node:assert';
import { MillraceError } from '@millrace/common';
import type { Random } from './random.js';

export interface Case {
  /** Saved before the check runs, so that it outlasts a hang or a crash. */
  readonly input: Uint8Array | string;
  /** Throws on a finding. Otherwise it gives what the parser made of the input. */
  check(): Promise<unknown>;
}

/** Prepares sound samples, with the real writers where there are any, and gives the maker of cases. */
export type Target = (random: Random, dir: string) => Promise<(random: Random) => Case>;

export const REFUSED = Symbol('refused');

const MAX_MESSAGE_CHARS = 2000;

/** What `read` gives, or `REFUSED` after a clear error that mentions `name`. Any other error is a finding. */
export async function attempt<T>(name: string, read: () => T | Promise<T>): Promise<T | typeof REFUSED> {
  try {
    return await read();
  } catch (error) {
    if (!(error instanceof MillraceError)) throw error;
    ok(error.message.includes(name), `${error.code} does not say where: ${error.message}`);
    ok(error.message.length <= MAX_MESSAGE_CHARS, `${error.code} has a message of unbounded length`);
    return REFUSED;
  }
}

export function same<T>(actual: T, expected: unknown): T {
  deepStrictEqual(actual, expected);
  return actual;
}

/** For bytes under a checksum: whole ones must be read, and others may only be read as the original was. */
export function originalOrRefused<T>(actual: T, expected: unknown, isWhole: boolean): T {
  return actual === REFUSED && !isWhole ? actual : same(actual, expected);
}

export async function collect<T>(items: AsyncIterable<T>): Promise<T[]> {
  const all: T[] = [];
  for await (const item of items) all.push(item);
  return all;
}
