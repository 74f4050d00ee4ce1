import { MillraceError } from '@millrace/common';
import { call, Flow, type KernelInput, Lineage, operatorFailed, type Task } from '@millrace/dataflow';
import type { Source, TaskContext } from '../connector.js';
import type { OpenInput } from './pipeline.js';

export const taskContext = ({ partition, id, signal }: Task): TaskContext => ({ partition, attemptId: id, signal });

interface Reader<T, Split> {
  readonly kind: string;
  readonly read: Source<T, unknown, Split>['read'];
}

export function sourceKernel<T, Split>(
  { kind, read }: Reader<T, Split>,
  { split, task, badRecords }: KernelInput<Split>,
): Flow<T> {
  return Flow.of(task, async function* () {
    for await (const chunk of read(split, taskContext(task))) {
      for (const { record, error, origin } of chunk.badRecords ?? []) {
        // The engine's own messages say where the record is.
        if (!badRecords) throw error instanceof MillraceError ? error : operatorFailed(error, kind, origin);
        badRecords.add({ operator: kind, record, error, position: badRecords.taken++, origin: () => origin });
      }
      yield chunk;
    }
  });
}

/** Puts a public `Source` behind the batch loop's interface. */
export function sourceInput<T, Offset, Split>(source: Source<T, Offset, Split>, availableNow = false): OpenInput<T> {
  const compute = call(sourceKernel<T, Split>, { kind: source.kind, read: source.read });
  return async (run, { name }) => {
    const ledger = await run.checkpoint.ledger('source', name);
    const planner = await source.open({ ...run.connectorContext(name), ledger, availableNow });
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
      committed: planner.committed && ((end) => planner.committed?.(end as Offset)),
      catchUp: () => planner.catchUp?.(),
      lag: () => planner.lag?.(),
      release: (end) => planner.release?.(end as Offset),
      close: () => planner.close?.(),
    };
  };
}

export function checkSource(
  source: Pick<Source<unknown>, 'kind'> & Partial<Record<'open' | 'read', unknown>>,
  operator: string,
): void {
  if (typeof source?.open === 'function' && typeof source.read === 'function') return;
  throw new MillraceError('BAD_ARGUMENT', `${operator} needs a source, such as fileSource(dir), or a Receiver.`);
}
