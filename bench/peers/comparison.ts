// What every part of the comparison reports.

/** The runs of one engine. Each was checked before it was counted. */
export interface Series {
  readonly engine: string;
  /** The API or setting that was used, where there was a choice. */
  readonly variant?: string;
  readonly samples: readonly number[];
  /** Processor time over wall time while it ran, for all of its processes. */
  readonly coresUsed?: number;
}

/** One row of the table. Its ratio is the median of `ours` over the median of `theirs`. */
export interface Comparison {
  readonly group: 'Throughput' | 'Latency, start, recovery and memory' | 'Growth';
  readonly measure: string;
  readonly unit: string;
  readonly ours: Series;
  readonly theirs: Series;
  /** What else was tried for the peer, and did worse. */
  readonly others?: readonly Series[];
  readonly target: { readonly atLeast: number } | { readonly atMost: number };
}

export interface Settings {
  /** An empty folder, which is removed afterwards. */
  readonly scratch: string;
  readonly runs: number;
  readonly cores: number;
  /** Multiplies the size of the throughput workloads' batches. Below 1, it only serves to try the jobs out. */
  readonly scale: number;
  /** Where given, only these workloads, and these engines or variants, are run for throughput. */
  readonly workloads?: readonly string[];
  readonly engines?: readonly string[];
}

export type Part = (settings: Settings) => Promise<Comparison[]>;
