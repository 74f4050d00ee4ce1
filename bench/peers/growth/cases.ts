// What is grown, and how much more a batch may cost for it.

export const CASES = {
  input: { measure: 'Running counts, ten times the input', usual: 100_000, of: 'rows a batch', atMost: 11 },
  // The same work on more state misses the processor's caches more often, and the collector has more to mark.
  keys: { measure: 'Running counts, ten times the keys', usual: 100_000, of: 'keys', atMost: 2 },
  inverse: {
    measure: 'reduceByKeyAndWindow with an inverse, ten times the length',
    usual: 10,
    of: 'batches',
    atMost: 1.5,
  },
  // With no inverse, a window is merged from a number of parts that grows with the logarithm of its length.
  merging: { measure: 'reduceByKeyAndWindow, ten times the length', usual: 10, of: 'batches', atMost: 2 },
  sliding: { measure: 'Sliding windows, ten times the length', usual: 30, of: 'slides', atMost: 2 },
  gap: { measure: 'Sessions, ten times the gap', usual: 5, of: 's', atMost: 2 },
  sessions: { measure: 'Sessions of few keys, ten times the delay', usual: 5, of: 's', atMost: 2 },
  bounds: { measure: 'Join of two streams, ten times the bounds', usual: 5, of: 's', atMost: 2 },
  held: { measure: 'Join of two streams of few keys, ten times the delay', usual: 5, of: 's', atMost: 2 },
} as const;

export type CaseName = keyof typeof CASES;

export const FACTOR = 10;

/** Milliseconds a batch, for each run. */
export interface Samples {
  readonly usual: number[];
  readonly large: number[];
}
