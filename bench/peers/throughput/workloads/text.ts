// The three workloads of the Discretized Streams paper, and running counts over many keys.
import { proseWords, seeded } from '../../../text.js';
import { addTo, BATCHES, checkHighestTotals, checkWindowRows, type Workload, writeBatches } from './workload.js';

const WORDS_PER_LINE = 10;
const WINDOW_BATCHES = 30;
const KEYS = 1_000_000;

const times = <T>(count: number, make: () => T): T[] => Array.from({ length: count }, make);

/** Makes lines, and adds their words to `counts`. */
function lineMaker(): (counts: Map<string, number>) => string {
  const word = proseWords();
  return (counts) => {
    const words = times(WORDS_PER_LINE, word);
    for (const one of words) addTo(counts, one);
    return words.join(' ');
  };
}

export const grep: Workload = {
  title: 'Grep',
  unit: 'lines',
  async make(site) {
    const [random, word] = [seeded(7), proseWords()];
    const filesPerBatch = 2 * site.cores;
    const perFile = Math.ceil((3_000_000 * site.scale) / filesPerBatch);
    // Lines of about 100 bytes, as in the paper, drawn from a pool because there are so many.
    const pool = times(100_000, () => times(18, word));
    for (let at = 0; at < pool.length; at += 100) pool[at]?.splice(Math.floor(random() * 18), 1, 'millrace');
    const lines = pool.map((words) => words.join(' '));
    let matches = 0;
    const line = (): string => {
      const at = Math.floor(random() * lines.length);
      if (at % 100 === 0) matches++;
      return lines[at] ?? '';
    };
    return {
      layout: { ...writeBatches(site, BATCHES, () => times(perFile, line), filesPerBatch), untimed: 1 },
      batchSize: perFile * filesPerBatch,
      check(output) {
        const sum = [...output].reduce((total, count) => total + Number(count), 0);
        if (sum !== matches) throw new Error(`${sum} lines matched, not ${matches}.`);
      },
    };
  },
};

export const wordCount: Workload = {
  title: 'Word count',
  unit: 'words',
  async make(site) {
    const [line, totals] = [lineMaker(), new Map<string, number>()];
    const perFile = Math.ceil((600_000 * site.scale) / site.cores);
    return {
      layout: { ...writeBatches(site, BATCHES, () => times(perFile, () => line(totals))), untimed: 1 },
      batchSize: perFile * site.cores * WORDS_PER_LINE,
      check: (output) => checkHighestTotals(output, totals),
    };
  },
};

export const topK: Workload = {
  title: 'Top 10 words of a sliding window',
  unit: 'words',
  async make(site) {
    const line = lineMaker();
    const counts = times(WINDOW_BATCHES + BATCHES - 1, () => new Map<string, number>());
    const perFile = Math.ceil((600_000 * site.scale) / site.cores);
    const layout = writeBatches(site, counts.length, (batch) =>
      times(Math.ceil(batch < WINDOW_BATCHES ? perFile / 30 : perFile), () => line(counts[batch] ?? new Map())),
    );
    const rows = counts.flatMap((_, batch) => {
      const totals = new Map<string, number>();
      for (const one of counts.slice(Math.max(0, batch + 1 - WINDOW_BATCHES), batch + 1))
        for (const [word, count] of one) addTo(totals, word, count);
      const ranked = [...totals].sort(([a, aCount], [b, bCount]) => bCount - aCount || (a < b ? -1 : 1));
      return ranked.slice(0, 10).map(([word, count]) => `${batch},${word},${count}`);
    });
    return {
      layout: { ...layout, untimed: WINDOW_BATCHES },
      batchSize: perFile * site.cores * WORDS_PER_LINE,
      check: (output) =>
        checkWindowRows(output, rows, (batch) => {
          if (batch >= counts.length) return 'ignored';
          return batch >= WINDOW_BATCHES - 1 && batch <= counts.length - 3 ? 'required' : 'optional';
        }),
    };
  },
};

export const runningCounts: Workload = {
  title: 'Running counts of 1,000,000 keys',
  unit: 'records',
  async make(site) {
    const [random, totals] = [seeded(11), new Map<string, number>()];
    const perFile = Math.ceil((400_000 * site.scale) / site.cores);
    const key = (): string => {
      const drawn = `user-${Math.floor(random() * KEYS)}`;
      addTo(totals, drawn);
      return drawn;
    };
    // The untimed batch brings in every key, so that the timed ones all find the whole state.
    const everyKey = (part: number): string[] => {
      const keys: string[] = [];
      for (let id = part; id < KEYS * Math.min(1, site.scale); id += site.cores) keys.push(`user-${id}`);
      for (const one of keys) addTo(totals, one);
      return keys;
    };
    const layout = writeBatches(site, BATCHES, (batch, part) => (batch === 0 ? everyKey(part) : times(perFile, key)));
    return {
      layout: { ...layout, untimed: 1 },
      batchSize: perFile * site.cores,
      check: (output) => checkHighestTotals(output, totals),
    };
  },
};
