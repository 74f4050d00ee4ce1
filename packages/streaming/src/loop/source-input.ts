import { type Chunk, call, Flow, type KernelInput, Lineage, type Task } from '@millrace/dataflow';
import type { Source, TaskContext } from '../connector.js';
import type { OpenInput } from './pipeline.js';

export const taskContext = ({ partition, id, signal }: Task): TaskContext => ({ partition, attemptId: id, signal });

export function sourceKernel<T, Split>(
  read: (split: Split, task: TaskContext) => AsyncIterable<Chunk<T>> | Iterable<Chunk<T>>,
  { split, task }: KernelInput<Split>,
): Flow<T> {
  return Flow.of(task, () => read(split, taskContext(task)));
}

/** Puts a public `Source` behind the batch loop's interface. */
export function sourceInput<T, Offset, Split>(source: Source<T, Offset, Split>): OpenInput<T> {
  const compute = call(sourceKernel<T, Split>, source.read);
  return async (run, { name }) => {
    const ledger = await run.checkpoint.ledger('source', name);
    const planner = await source.open({ ...run.connectorContext(name), ledger });
    return {
      advance: (start, maxRecords) => planner.advance(start as Offset | undefined, maxRecords),
      read(start, end) {
        const build = async () => {
          const splits = await planner.splits(start as Offset | undefined, end as Offset);
          return {
            name: source.kind,
            compute,
            partitions: splits.length,
            split: (partition: number) => splits[partition],
          };
        };
        return new Lineage(run.driver, build, run.scope);
      },
      release: (end) => planner.release?.(end as Offset),
      close: () => planner.close?.(),
    };
  };
}
