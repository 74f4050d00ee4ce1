// Judges the output from its folders and the senders' tallies alone. It uses nothing of the engine.
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { INPUTS, type InputName, type Layout } from './events.js';
import type { QueryName, Rows } from './queries.js';
import type { Tally } from './senders.js';

export interface Verdict {
  /** What is not in the output. It may yet come. */
  readonly missing: string[];
  /** What no later output can mend, such as a repeat. */
  readonly wrong: string[];
}

/** Judges the rows of one key, of which `sent` events were made. */
type Check<Row> = (rows: readonly Row[], sent: number) => Partial<Record<keyof Verdict, string | undefined>>[];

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
  readonly #folders = new Map<string, Folder<Rows[QueryName]>>();

  constructor(paths: Layout) {
    this.#paths = paths;
  }

  judge(tallies: Readonly<Record<InputName, Tally>>): Verdict {
    const verdict: Verdict = { missing: [], wrong: [] };
    for (const input of INPUTS) {
      for (const [query, check] of Object.entries(CHECKS)) {
        const dir = this.#paths.output(input, query);
        const folder = this.#folders.get(dir) ?? new Folder();
        this.#folders.set(dir, folder);
        folder.update(dir);
        for (const key of new Set([...tallies[input].keys(), ...folder.byKey.keys()])) {
          const rows = folder.byKey.get(key) ?? [];
          for (const { missing, wrong } of (check as Check<Rows[QueryName]>)(rows, tallies[input].get(key) ?? 0)) {
            if (missing) verdict.missing.push(`${input}-${query}, ${key}: ${missing}`);
            if (wrong) verdict.wrong.push(`${input}-${query}, ${key}: ${wrong}`);
          }
        }
      }
    }
    return verdict;
  }
}
