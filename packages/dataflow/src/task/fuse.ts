import { inspect } from 'node:util';
import { MillraceError, unreachable } from '@millrace/common';
import { copyValue, estimateSize, type KeyTable, RecentCache } from '@millrace/serde';
import type { BadRecordBin } from './bad-records.js';
import { type Pace, recordsPerChunk } from './size-tracker.js';

export { CHUNK_RECORDS } from './size-tracker.js';

/** From an iterator, at a time. */
const MAX_PULLED = 256;
/** Shorter iterators are spared an estimate. */
const ESTIMATE_AT = 4;
const MAX_CACHED_LOOPS = 512;

/** A narrow operator that works on one record at a time. */
export interface Step {
  readonly kind: 'map' | 'filter' | 'flatMap' | 'mapValues';
  /** The operator, as the user wrote it. */
  readonly name: string;
  readonly fn: (record: never) => unknown;
  /** Where its failing records go. Only a step that has one pays for counting what it takes. */
  readonly badRecords?: BadRecordBin | undefined;
}

/** Where a loop puts the records that come out of its last step. */
export type Terminal =
  | { readonly kind: 'rows'; records: unknown[] }
  /** `sources` gives, for each record, the index of the one that it was made from. */
  | { readonly kind: 'traced'; records: unknown[]; sources: number[] }
  | { readonly kind: 'columns'; readonly name: string; keys: unknown[]; values: unknown[] }
  | {
      readonly kind: 'combine';
      readonly name: string;
      readonly table: KeyTable<unknown, unknown>;
      /** Absent when a key's first value is its total. */
      readonly create: ((value: never) => unknown) | undefined;
      readonly merge: (total: never, value: never) => unknown;
    };

/** Told of an exception in step number `step` (the terminal comes last). If it returns, the record is passed over. */
export type OnError = (error: unknown, step: number, record: unknown, index: number) => void;

/**
 * Runs one chunk through the steps into the terminal. It yields after every `pace.records` records that reach the
 * terminal, so that a `flatMap` of any size works in bounded memory, and gives the count since the last yield.
 * With `values`, the chunk is two columns and `records` holds the keys.
 */
export type Loop = (
  records: readonly unknown[],
  values: readonly unknown[] | undefined,
  steps: readonly Step[],
  terminal: Terminal,
  onError: OnError,
  pace: Pace,
) => Generator<number, number>;

const brief = (value: unknown): string => inspect(value, { depth: 1, maxStringLength: 60, maxArrayLength: 5 });

const HELPERS = {
  copyValue,
  iterate(items: unknown): Iterator<unknown> {
    const iterable = items as Partial<Iterable<unknown>> | null | undefined;
    const iterator = iterable?.[Symbol.iterator]?.();
    if (iterator) return iterator;
    throw new MillraceError('NOT_ITERABLE', `The function must return an array or an iterable, not ${brief(items)}.`);
  },
  pull(iterator: Iterator<unknown>): unknown[] {
    const items: unknown[] = [];
    for (let most = MAX_PULLED; items.length < most; ) {
      const next = iterator.next();
      if (next.done) break;
      if (items.push(next.value) === ESTIMATE_AT) most = Math.min(most, recordsPerChunk(estimateSize(next.value)));
    }
    return items;
  },
  notPair(record: unknown): never {
    throw new MillraceError('NOT_A_PAIR', `Each record must be a [key, value] pair, not ${brief(record)}.`);
  },
};

/** Source for `body`, where an exception is charged to step `n` and its record `v<n>`. */
const guarded = (n: number, body: string, after = 'continue'): string =>
  `try { ${body} } catch (error) { onError(error, ${n}, v${n}, i); ${after}; }`;

const pairCheck = (n: number): string => `if (!Array.isArray(v${n})) notPair(v${n});`;

/** Source that takes `v<n>` through one step, and runs `rest` on each `v<n + 1>`. */
function stepSource(kind: Step['kind'], n: number, rest: string): string {
  const [input, output] = [`v${n}`, `v${n + 1}`];
  switch (kind) {
    case 'map':
      return `let ${output}; ${guarded(n, `${output} = f${n}(${input});`)} ${rest}`;
    case 'mapValues':
      return `let ${output}; ${guarded(n, `${pairCheck(n)} ${output} = [${input}[0], f${n}(${input}[1])];`)} ${rest}`;
    case 'filter':
      return `${guarded(n, `if (!f${n}(${input})) continue;`)} const ${output} = ${input}; ${rest}`;
    case 'flatMap': {
      const [items, more] = [`items${n}`, `more${n}`];
      const first = `${items} = f${n}(${input}); if (!Array.isArray(${items})) ${items} = pull(${more} = iterate(${items}));`;
      return `let ${items}, ${more}; ${guarded(n, first)}
        for (;;) {
          for (let j${n} = 0; j${n} < ${items}.length; j${n}++) { const ${output} = ${items}[j${n}]; ${rest} }
          if (${more} === undefined || ${items}.length === 0) break;
          ${guarded(n, `${items} = pull(${more});`, 'break')}
        }`;
    }
    default:
      return unreachable(kind);
  }
}

/** Source that binds the terminal's parts, and source that puts `v<n>` into it. */
function terminalSource(terminal: Terminal, n: number): [bind: string, put: string] {
  const [key, value] = [`v${n}[0]`, `v${n}[1]`];
  switch (terminal.kind) {
    case 'rows':
      return ['', `terminal.records.push(v${n});`];
    case 'traced':
      return ['', `terminal.records.push(v${n}); terminal.sources.push(i);`];
    case 'columns':
      // The user's function may fill the same array for the next record's key.
      return [
        '',
        `${guarded(n, `${pairCheck(n)} terminal.keys.push(copyValue(${key}));`)} terminal.values.push(${value});`,
      ];
    case 'combine': {
      // A key whose `create` throws must not stay behind without a total.
      const first = terminal.create
        ? `try { table.values[~at] = create(${value}); } catch (error) { table.values[~at] = ${value}; table.removeAt(~at); throw error; }`
        : `table.values[~at] = ${value};`;
      const put = `${pairCheck(n)} const at = table.slot(${key});
        if (at >= 0) { const totals = table.values; totals[at] = merge(totals[at], ${value}); } else { ${first} }`;
      return ['const { table, create, merge } = terminal;', guarded(n, put)];
    }
    default:
      return unreachable(terminal);
  }
}

const countSource = ({ badRecords }: Step, n: number): string => (badRecords ? `bin${n}.taken++;` : '');

function compile(steps: readonly Step[], terminal: Terminal, columns: boolean, serial: number): Loop {
  const [bind, put] = terminalSource(terminal, steps.length);
  const last = `${put} if (++count >= limit) { yield count; count = 0; limit = pace.records; }`;
  const source = `'use strict';
    return function* fused(records, values, steps, terminal, onError, pace) {
      ${steps.map((_, n) => `const { fn: f${n}, badRecords: bin${n} } = steps[${n}];`).join(' ')} ${bind}
      let count = 0, limit = pace.records;
      for (let i = 0; i < records.length; i++) {
        const v0 = ${columns ? '[records[i], values[i]]' : 'records[i]'};
        ${steps.reduceRight((rest, step, n) => countSource(step, n) + stepSource(step.kind, n, rest), last)}
      }
      return count;
    };
    //# sourceURL=millrace:fused-${serial}`;
  return new Function(...Object.keys(HELPERS), source)(...Object.values(HELPERS)) as Loop;
}

const loops = new RecentCache<string, Loop>(MAX_CACHED_LOOPS);
let compiled = 0;

/**
 * The loop for a pipeline. Each pipeline of user code gets source of its own, because V8 inlines a function only
 * where a call site has seen no other. The same code in the next batch gets the same, already optimised, loop.
 */
export function fuse(steps: readonly Step[], terminal: Terminal, columns: boolean): Loop {
  const end = terminal.kind === 'combine' ? `${terminal.create}\0${terminal.merge}` : terminal.kind;
  const key = `${columns}\0${steps.map((step) => `${step.kind}\0${!step.badRecords}\0${step.fn}`).join('\0')}\0${end}`;
  return loops.get(key) ?? loops.set(key, compile(steps, terminal, columns, ++compiled));
}
