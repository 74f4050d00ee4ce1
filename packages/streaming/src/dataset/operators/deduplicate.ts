import { createLogger } from '@millrace/common';
import { type Chunk, call, checkSynchronous } from '@millrace/dataflow';
import type { UpdateInput } from '../../state/state-tasks.js';
import { justAfter, type Stamped } from '../event-time.js';
import type { PlanNode } from '../plan.js';
import { emitEach } from './emitter.js';
import { declareStateful, type StatefulOptions } from './stateful.js';

const log = createLogger('streaming');

const KIND = 'dropDuplicates';

interface Params {
  readonly stamped: boolean;
  /** How long after its first row a key is remembered. Without a watermark, for good. */
  readonly keepMs: number;
  readonly evictMs: number;
}

export const wholeRow = (row: unknown): unknown => row;

export async function* dropDuplicates(
  { stamped, keepMs, evictMs }: Params,
  { state, inputs: [input] }: UpdateInput<unknown, true>,
): AsyncGenerator<Chunk<unknown>> {
  for await (const { keys, values } of input?.columns(KIND) ?? []) {
    yield* emitEach(KIND, keys.keys(), (at, out) => {
      const index = state.slot(keys[at]);
      if (state.get(index)) return;
      const record = values[at] as Stamped;
      state.set(index, true);
      state.setDeadline(index, record[0] + keepMs);
      out.push(stamped ? record : record[1]);
    });
  }
  for (const index of state.takeExpired(justAfter(evictMs))) state.set(index, undefined);
}

export function deduplicateNode(
  parent: PlanNode,
  keyOf: (row: never) => unknown,
  options: StatefulOptions | undefined,
): PlanNode {
  checkSynchronous(keyOf, KIND);
  const { stamped, watermarking } = parent;
  const expires = stamped && watermarking !== undefined;
  if (watermarking && !stamped) {
    log.warn(
      `${KIND} will remember every key for good: its rows have lost their event time, so the watermark frees nothing. Call withEventTime before it.`,
    );
  }
  const keepMs = expires ? watermarking.delayMs : Number.POSITIVE_INFINITY;
  return {
    ...{ kind: KIND, parents: [parent], stamped, watermarking, role: 'stateful' },
    declare: (declaration) =>
      declareStateful<unknown, true>(declaration, {
        ...{ kind: KIND, options, settings: '', inputs: [{ node: parent, keying: { keyOf } }] },
        clock: expires ? 'eventTime' : undefined,
        lateBefore: justAfter,
        update: ({ evictMs }) => call(dropDuplicates, { stamped, keepMs, evictMs }),
      }),
  };
}
