import { types } from 'node:util';
import { checkOptionNames, MillraceError } from '@millrace/common';

export const MAX_PARTITIONS = 65_536;

/** Settings of an operator that shuffles. */
export interface ShuffleOptions {
  /** By default, the input's own if it is already partitioned by key, else `default.parallelism`. */
  readonly partitions?: number | undefined;
}

export function checkInteger(value: number, what: string, min: number, max = Number.MAX_SAFE_INTEGER): number {
  if (Number.isInteger(value) && value >= min && value <= max) return value;
  const range = max === Number.MAX_SAFE_INTEGER ? `${min} or more` : `from ${min} to ${max}`;
  throw new MillraceError('BAD_ARGUMENT', `${what} must be a whole number, ${range}, not ${String(value)}.`);
}

export function checkPartitions(partitions: number | undefined, operator: string): number | undefined {
  return partitions === undefined ? undefined : checkInteger(partitions, `${operator}: partitions`, 1, MAX_PARTITIONS);
}

/**
 * Spark's habit of a bare partition count is accepted from untyped code, rather than ignored.
 * @param others The operator's further options. Any that is not among them is refused.
 */
export function partitionsOf(
  options: ShuffleOptions | undefined,
  operator: string,
  others: readonly string[] = [],
): number | undefined {
  if (typeof options === 'number') return checkPartitions(options, operator);
  checkOptionNames(options, operator, ['partitions', ...others]);
  return checkPartitions(options?.partitions, operator);
}

export function checkFunction<F>(fn: F, operator: string): F {
  if (typeof fn === 'function') return fn;
  throw new MillraceError('BAD_ARGUMENT', `${operator} needs a function, not ${fn === null ? 'null' : typeof fn}.`);
}

/** A promise would pass for a true condition or for a record, and the result would be wrong without a word. */
export function checkSynchronous<F>(fn: F, operator: string): F {
  if (!types.isAsyncFunction(checkFunction(fn, operator))) return fn;
  throw new MillraceError('BAD_ARGUMENT', `${operator} cannot take an async function.`, {
    hint: 'Use mapAsync or mapPartitions for work that awaits.',
  });
}

/** Spark takes flags by position. Such a flag from untyped code must not be ignored. */
export function checkOptions<O extends object>(
  options: O | undefined,
  operator: string,
  example: string,
  known: readonly (keyof O & string)[],
): Partial<O> {
  if (options !== undefined && (typeof options !== 'object' || options === null))
    throw new MillraceError('BAD_ARGUMENT', `${operator} takes options such as ${example}, not ${String(options)}.`);
  checkOptionNames(options, operator, known);
  return options ?? {};
}

export function keepsPartitioning(
  options: { readonly preservesPartitioning?: boolean } | undefined,
  operator: string,
): boolean {
  return (
    checkOptions(options, operator, '{ preservesPartitioning: true }', ['preservesPartitioning'])
      .preservesPartitioning ?? false
  );
}
