// Judges the output from its folders and the senders' tallies alone. It uses nothing of the engine.
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import type { DatasetRows } from './datasets.js';
import { EVENT_TIME, INPUTS, type InputName, isLeft, isRight, type Layout } from './events.js';
import type { QueryName, Rows } from './queries.js';
import type { Tally } from './senders.js';

export interface Verdict {
  /** What is not in the output. It may yet come. */
  readonly missing: string[];
  /** What no later output can mend, such as a repeat. */
  readonly wrong: string[];
}

/** Judges the rows of one key, of which `sent` events were made. `latest` is the highest number of any key. */
type Check<Row> = (
  rows: readonly Row[],
  sent: number,
  latest: number,
) => Partial<Record<keyof Verdict, string | undefined>>[];

/** The numbers must be 1 to `last`, each once. */
function eachOnce(what: string, numbers: readonly number[], last: number): ReturnType<Check<never>>[number] {
  const times = new Uint32Array(last + 1);
  const odd = numbers.filter((n) => !Number.isInteger(n) || n < 1 || n > last || (times[n] as number)++ > 0);
  const absent = times.filter((count, n) => n > 0 && count === 0).length;
  return {
    missing: absent > 0 ? `${absent} ${what} are missing, from ${times.indexOf(0, 1)}` : undefined,
    wrong: odd.length > 0 ? `${odd.length} ${what} are repeated or were never sent, such as ${odd[0]}` : undefined,
  };
}

const CHECKS: { readonly [Name in QueryName]: Check<Rows[Name]> } = {
  sequences: (rows, sent) => [
    eachOnce(
      'sequence numbers',
      rows.map(({ seq }) => seq),
      sent,
    ),
    eachOnce(
      'ranks',
      rows.map(({ rank }) => rank),
      sent,
    ),
  ],
  totals(rows, sent) {
    const counts = rows.map(({ count }) => count);
    const last = rows.find(({ count }) => count === sent);
    const sum = (sent * (sent + 1)) / 2;
    return [
      { wrong: eachOnce('counts', counts, sent).wrong },
      { missing: last || sent === 0 ? undefined : `the count has not reached ${sent}` },
      { wrong: last && last.sum !== sum ? `the sum is ${last.sum}, not ${sum}` : undefined },
    ];
  },
};

/** The rows must be those that are due, each once. A row that is not due with all that was sent never was. */
function exactly(what: string, rows: readonly string[], due: readonly string[]): ReturnType<Check<never>> {
  const absent = new Set(due);
  const odd = rows.filter((row) => !absent.delete(row));
  const [first] = absent;
  return [
    { missing: first && `${absent.size} ${what} are missing, such as ${first}` },
    { wrong: odd[0] && `${odd.length} ${what} are repeated, early or wrong, such as ${odd[0]}` },
  ];
}

const DATASET_CHECKS: { readonly [Name in keyof DatasetRows]: Check<DatasetRows[Name]> } = {
  windows(rows, sent, latest) {
    const { delay, window } = EVENT_TIME;
    const show = ({ start, count, sum }: Omit<DatasetRows['windows'], 'key'>) => `${start}: ${count}, ${sum}`;
    const due: string[] = [];
    for (let start = 0; start + window <= latest - delay; start += window) {
      const [first, last] = [Math.max(1, start), Math.min(sent, start + window - 1)];
      const count = last - first + 1;
      if (count > 0) due.push(show({ start, count, sum: (count * (first + last)) / 2 }));
    }
    return exactly('windows', rows.map(show), due);
  },
  pairs(rows, sent, latest) {
    const { delay, gap } = EVENT_TIME;
    const show = ({ left, right }: { left?: number | undefined; right?: number | undefined }) =>
      `${left ?? 'none'} with ${right ?? 'none'}`;
    const due: string[] = [];
    for (let seq = 1; seq <= sent; seq++) {
      const hasPartner = isRight(seq + gap) && seq + gap <= sent;
      if (isLeft(seq) && hasPartner) due.push(show({ left: seq, right: seq + gap }));
      if (isLeft(seq) && !hasPartner && seq + gap < latest - delay) due.push(show({ left: seq }));
      if (isRight(seq) && !isLeft(seq - gap) && seq < latest - delay) due.push(show({ right: seq }));
    }
    return exactly('pairs', rows.map(show), due);
  },
};

/** Reads a sink's folder as any plain reader would, each file once. */
class Folder<Row extends { key: string }> {
  readonly byKey = new Map<string, Row[]>();
  readonly #read = new Set<string>();

  update(dir: string): void {
    for (const entry of existsSync(dir) ? readdirSync(dir, { withFileTypes: true }) : []) {
      const path = join(dir, entry.name);
      if (/^[._]/.test(entry.name) || this.#read.has(path)) continue;
      if (entry.isDirectory()) this.update(path);
      else this.#add(path);
    }
  }

  #add(path: string): void {
    this.#read.add(path);
    for (const line of readFileSync(path, 'utf8').split('\n').filter(Boolean)) {
      const row: Row = JSON.parse(line);
      const rows = this.byKey.get(row.key) ?? [];
      if (rows.push(row) === 1) this.byKey.set(row.key, rows);
    }
  }
}

/** It remembers what it has read. Only a new one sees that a file has since been changed or removed. */
export class Oracle {
  readonly #paths: Layout;
  readonly #only: readonly string[] | undefined;
  readonly #folders = new Map<string, Folder<Rows[QueryName]>>();

  /** With `only`, it judges just those queries. */
  constructor(paths: Layout, only?: readonly string[]) {
    this.#only = only;
    this.#paths = paths;
  }

  judge(tallies: Readonly<Record<InputName, Tally>>): Verdict {
    const verdict: Verdict = { missing: [], wrong: [] };
    for (const input of INPUTS) {
      const tally = tallies[input];
      const latest = Math.max(0, ...tally.values());
      for (const [query, check] of Object.entries({ ...CHECKS, ...(input === 'files' && DATASET_CHECKS) })) {
        if (this.#only?.includes(query) === false) continue;
        const dir = this.#paths.output(input, query);
        const folder = this.#folders.get(dir) ?? new Folder();
        this.#folders.set(dir, folder);
        folder.update(dir);
        for (const key of new Set([...tally.keys(), ...folder.byKey.keys()])) {
          const rows = folder.byKey.get(key) ?? [];
          for (const { missing, wrong } of (check as Check<Rows[QueryName]>)(rows, tally.get(key) ?? 0, latest)) {
            if (missing) verdict.missing.push(`${input}-${query}, ${key}: ${missing}`);
            if (wrong) verdict.wrong.push(`${input}-${query}, ${key}: ${wrong}`);
          }
        }
      }
    }
    return verdict;
  }
}
