import type { Source } from 'millrace';

const CHUNK = 4096;

/** The numbers from 0 up to whatever `available` gives, in batches of at most `batchSize`. */
export function numbers(available: () => number, batchSize: number): Source<number, number, [number, number]> {
  return {
    kind: 'numbers',
    open: () => ({
      async advance(start = 0) {
        const end = Math.min(available(), start + batchSize);
        return end > start ? { offset: end, records: end - start } : undefined;
      },
      splits: async (start, end) => [[start ?? 0, end]],
    }),
    *read([start, end]) {
      for (let first = start; first < end; first += CHUNK)
        yield { records: Array.from({ length: Math.min(CHUNK, end - first) }, (_, at) => first + at) };
    },
  };
}
