import type { Config } from '@millrace/common';
import type { Consumer, Node } from './node.js';
import type { BadRecordLog } from './task/bad-records.js';

export interface Job<T, Result> {
  /** The action, as the user wrote it. */
  readonly name: string;
  readonly node: Node<T>;
  readonly partitions: readonly number[];
  readonly consumer: Consumer<T, Result>;
  /** Cancels the job, which then rejects with the signal's reason. */
  readonly signal?: AbortSignal | undefined;
  /** The job fails as soon as its encoded results come to more. */
  readonly maxResultBytes?: number | undefined;
  readonly badRecords?: BadRecordLog | undefined;
}

/** What RDDs need from a driver. */
export interface Engine {
  readonly config: Config;
  /** An id for a node, shuffle, broadcast or accumulator. */
  nextId(): number;
  /** The default number of partitions. It waits for the first executors, and then never changes. */
  parallelism(): Promise<number>;
  /** Resolves to one result for each of the job's partitions. */
  runJob<T, Result>(job: Job<T, Result>): Promise<Result[]>;
  /** Frees a group of blocks, once no job needs it. A shuffle or a cache that is used again is made again. */
  release(group: string): void;
  /** Releases the group when `owner` is garbage. */
  releaseWith(owner: object, group: string): void;
}
