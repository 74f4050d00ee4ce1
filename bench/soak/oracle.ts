// Takes the soak's output away as a consumer would, and checks it against plain loops over the events' numbers.
import { readdirSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { type BatchNote, type Layout, pageOf, RATE, type Rows, type Totals, userOf, WINDOW } from './workload.js';

/** A last line that is still being written is left out. */
export function readJsonLines<T>(file: string): T[] {
  const lines = readFileSync(file, 'utf8').split('\n').slice(0, -1);
  return lines.map((line) => JSON.parse(line));
}

class Tally extends Map<string, Totals> {
  add(key: string, { count, sum }: Totals): void {
    const before = this.get(key) ?? { count: 0, sum: 0 };
    this.set(key, { count: before.count + count, sum: before.sum + sum });
  }

  addEvents(start: number, end: number, keyOf: (id: number) => string): void {
    for (let id = start; id < end; id++) this.add(keyOf(id), { count: 1, sum: id });
  }
}

function differences(name: string, actual: Tally, expected: Tally): string[] {
  if (expected.size === 0) return [`${name}: nothing was due`];
  return [...new Set([...actual.keys(), ...expected.keys()])].flatMap((key) => {
    const [got, wanted] = [actual, expected].map((tally) => JSON.stringify(tally.get(key)));
    return got === wanted ? [] : [`${name}: ${key} has ${got}, and should have ${wanted}`];
  });
}

export class Oracle {
  readonly #paths: Layout;
  readonly #output = { sessions: new Tally(), windows: new Tally(), closed: new Tally() };
  #eventsInSessions = 0;
  #lastWindowTime = 0;

  constructor(paths: Layout) {
    this.#paths = paths;
  }

  /** The events of the sessions that have ended. */
  get eventsInSessions(): number {
    return this.#eventsInSessions;
  }

  consume(): void {
    for (const row of this.#take('sessions')) {
      this.#output.sessions.add(String(row.user), row);
      this.#eventsInSessions += row.count;
    }
    for (const row of this.#take('windows')) {
      this.#output.windows.add(`${row.page} at ${row.time}`, row);
      this.#lastWindowTime = Math.max(this.#lastWindowTime, row.time);
    }
    for (const row of this.#take('closed')) {
      this.#output.closed.add(`${row.page} from ${row.start}`, row);
    }
  }

  /** Call it once the job is gone, after every session has ended. The query ran for `queryMs` at least. */
  problems(sent: number, queryMs: number): string[] {
    this.consume();
    const sessions = new Tally();
    sessions.addEvents(0, sent, (id) => String(userOf(id)));
    return [
      ...differences('sessions', this.#output.sessions, sessions),
      ...differences('windows', this.#output.windows, this.#expectedWindows()),
      ...this.#closedProblems(queryMs),
    ];
  }

  /** One receiver keeps its order, so the sizes of the batches say which events each had. */
  #expectedWindows(): Tally {
    const expected = new Tally();
    const inWindow: { time: number; start: number }[] = [];
    let end = 0;
    for (const { time, records } of readJsonLines<BatchNote>(this.#paths.batches)) {
      inWindow.push({ time, start: end });
      end += records;
      while (Number(inWindow[0]?.time) <= time - WINDOW.lengthMs) inWindow.shift();
      if ((time - this.#lastWindowTime) % WINDOW.slideMs !== 0) continue;
      expected.addEvents(inWindow[0]?.start ?? end, end, (id) => `${pageOf(id)} at ${time}`);
    }
    return expected;
  }

  #closedProblems(queryMs: number): string[] {
    // The job was killed, perhaps between two files of a batch, so only what was due well before that counts.
    const due = (queryMs / 1000) * (RATE.rowsPerSecond / 2) - 2 * RATE.delay;
    const end = due - (due % RATE.window);
    const expected = new Tally();
    expected.addEvents(0, end, (id) => `${pageOf(id)} from ${id - (id % RATE.window)}`);
    const actual = new Tally([...this.#output.closed].filter(([key]) => Number(key.split(' ').at(-1)) < end));
    return differences('closed', actual, expected);
  }

  #take<Name extends keyof Rows>(name: Name): Rows[Name][] {
    const dir = this.#paths.output(name);
    return readdirSync(dir).flatMap((file) => {
      if (/^[._]/.test(file)) return [];
      const rows = readJsonLines<Rows[Name]>(join(dir, file));
      rmSync(join(dir, file));
      return rows;
    });
  }
}
