import { MillraceError, required } from '@millrace/common';
import {
  concatNode,
  Lineage,
  parallelize,
  RDD,
  type StoredRecords,
  storedNode,
  storeRecords,
} from '@millrace/dataflow';
import { padded } from '@millrace/storage';
import { Sweeper } from '../checkpoint/sweeper.js';
import type { OpenInput } from '../loop/pipeline.js';

/** The records of one batch. */
export type QueueItem<T> = RDD<T> | readonly T[];

export interface QueueOptions<T> {
  /** With false, a batch takes all that is queued. By default it takes one item. */
  readonly oneAtATime?: boolean | undefined;
  /** What a batch takes when the queue is empty. */
  readonly defaultRDD?: QueueItem<T> | undefined;
}

interface Offset {
  readonly count: number;
  /** With a checkpoint, an item is stored as it leaves the queue, so that its batch can run again in another process. */
  readonly stored?: StoredRecords & { readonly prefix: string };
}

/** Takes items from the front of the program's own array. */
export function queueInput<T>(queue: QueueItem<T>[], { oneAtATime = true, defaultRDD }: QueueOptions<T>): OpenInput<T> {
  if (!Array.isArray(queue))
    throw new MillraceError('BAD_ARGUMENT', 'queueStream needs an array, of RDDs or of arrays.');
  return async ({ driver, scope, checkpoint }, { name }) => {
    const folder = checkpoint.store?.child(`wal/${name}`);
    const sweeper = folder && new Sweeper(folder);
    const lineageOf = (item: QueueItem<T>): Lineage<T> => {
      if (item instanceof RDD) return item.lineage;
      if (Array.isArray(item)) return parallelize(driver, [...item]);
      throw new MillraceError('BAD_ARGUMENT', `An item of a queue must be an RDD or an array, not ${typeof item}.`);
    };
    let taken: Lineage<T> | undefined;
    return {
      async advance(start) {
        const items =
          queue.length > 0 ? queue.splice(0, oneAtATime ? 1 : queue.length) : defaultRDD ? [defaultRDD] : [];
        if (items.length === 0) return undefined;
        const parts = items.map(lineageOf);
        taken = new Lineage(
          driver,
          async () => concatNode(name, await Promise.all(parts.map((part) => part.node()))),
          scope,
        );
        const count = ((start as Offset | undefined)?.count ?? 0) + 1;
        if (!folder) return { offset: { count } };
        const prefix = `${padded(checkpoint.epoch)}-${padded(count)}`;
        const stored = { ...(await storeRecords(name, taken, { location: folder.location, prefix })), prefix };
        return { offset: { count, stored } };
      },
      read(_, end) {
        const { stored } = end as Offset;
        return folder && stored
          ? new Lineage(driver, async () => storedNode(name, folder.location, stored), scope)
          : required(taken, 'an item');
      },
      release(end) {
        const { stored } = end as Offset;
        if (stored) sweeper?.removeBefore(stored.prefix);
      },
      // A graceful stop leaves the queue as it is: it is the program's own.
      close: () => sweeper?.finish(),
    };
  };
}
