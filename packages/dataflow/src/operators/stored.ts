import { decodeRecords } from '@millrace/serde';
import { decodeStored, openStore, readSealed, writeSealed } from '@millrace/storage';
import type { Lineage } from '../lineage.js';
import { type ConsumerInput, call, type KernelInput, type NodeSpec } from '../node.js';
import type { HashPartitioner } from '../partitioner.js';
import { recordFrames } from '../task/block-io.js';
import { Flow } from '../task/flow.js';

/** An RDD's records in a store. It is plain data, fit for a checkpoint. */
export interface StoredRecords {
  /** One for each partition. An empty partition has no file. */
  readonly files: readonly (string | undefined)[];
  readonly records: number;
  readonly partitioner: HashPartitioner | undefined;
}

interface Target {
  readonly location: string;
  /** A task adds its own id to this, so that attempts never write the same file. */
  readonly prefix: string;
}

export async function storeTask<T>({ location, prefix }: Target, { flow, task }: ConsumerInput<T>) {
  const chunks = flow.chunks();
  let next = await chunks.next();
  let records = 0;
  if (next.done) return { file: undefined, records };
  async function* frames(): AsyncGenerator<Uint8Array> {
    for (; !next.done; next = await chunks.next()) {
      records += next.value.records.length;
      yield* recordFrames(next.value.records, { durable: true });
    }
  }
  const file = `${prefix}-${task.partition}-${task.id}.records`;
  await writeSealed(await openStore(location), file, 'RECS', frames());
  return { file, records };
}

/** Computes a lineage and writes it durably. */
export async function storeRecords<T>(name: string, lineage: Lineage<T>, target: Target): Promise<StoredRecords> {
  const written = await lineage.run(name, call(storeTask<T>, target));
  const { partitioner } = await lineage.node();
  return {
    files: written.map(({ file }) => file),
    records: written.reduce((total, { records }) => total + records, 0),
    partitioner: partitioner?.kind === 'hash' ? partitioner : undefined,
  };
}

export async function* readStoredFile<T>(location: string, file: string): AsyncGenerator<{ records: T[] }> {
  const store = await openStore(location);
  for await (const frame of readSealed(store, file, 'RECS'))
    yield { records: await decodeStored(store.locate(file), () => decodeRecords<T>(frame)) };
}

export function storedKernel<T>(
  _: undefined,
  { split, task }: KernelInput<{ location: string; file: string | undefined }>,
): Flow<T> {
  return Flow.of(task, async function* () {
    if (split.file !== undefined) yield* readStoredFile<T>(split.location, split.file);
  });
}

/** Reads what `storeRecords` wrote. It depends on no other node. */
export function storedNode<T>(name: string, location: string, { files, partitioner }: StoredRecords): NodeSpec<T> {
  const compute = call(storedKernel<T>, undefined);
  return {
    name,
    partitions: files.length,
    partitioner,
    compute,
    split: (partition) => ({ location, file: files[partition] }),
  };
}
