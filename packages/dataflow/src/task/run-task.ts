import { required, unreachable } from '@millrace/common';
import type { CachedPartition, TaskOutput, TaskSpec } from '@millrace/common/generated/executor';
import { decodeValue, encodeValue } from '@millrace/serde';
import { checkResultSize } from '../message-limits.js';
import { type Compute, type Consumer, invoke } from '../node.js';
import type { LoadedCode } from '../packed-code.js';
import { closeSpillFiles } from '../spill/spill-file.js';
import type { StorageLevel } from '../storage-level.js';
import { type BadRecordLimits, SetAside } from './bad-records.js';
import { decodeColumnFrames, decodeRecordFrames, readRanges } from './block-io.js';
import { cacheWhileReading } from './cache.js';
import { Flow } from './flow.js';
import type { BlockRange, Task, ThreadHost } from './task.js';

/** What all tasks of a stage share. It travels as one closure, so that what its functions share stays shared. */
export interface StageCode {
  readonly computes: readonly Compute<unknown>[];
  readonly consumer: Consumer<never, unknown>;
  /** Present when failing records are to be set aside. */
  readonly badRecordLimits: BadRecordLimits | undefined;
}

/** How one task gets the records of one partition. */
export type TaskPlan =
  | {
      readonly kind: 'compute';
      /** An index into the stage's `computes`. */
      readonly compute: number;
      readonly partition: number;
      readonly split: unknown;
      readonly inputs: readonly TaskPlan[];
      readonly cache: { readonly nodeId: number; readonly level: StorageLevel } | undefined;
    }
  | { readonly kind: 'cached' | 'shuffled'; readonly ranges: readonly BlockRange[] };

function open(
  plan: TaskPlan,
  code: StageCode,
  task: Task,
  cached: CachedPartition[],
  setAside: SetAside | undefined,
): Flow<unknown> {
  switch (plan.kind) {
    case 'cached':
      return Flow.of(task, async function* () {
        for await (const bytes of readRanges(task.host, plan.ranges)) yield* decodeRecordFrames(bytes);
      });
    case 'shuffled':
      return Flow.ofColumns(task, async function* () {
        for await (const bytes of readRanges(task.host, plan.ranges)) yield* decodeColumnFrames(bytes);
      });
    case 'compute': {
      const { partition, split, cache } = plan;
      const inputs = plan.inputs.map((input) => open(input, code, task, cached, setAside));
      const input = {
        partition,
        split: split as never,
        inputs,
        task,
        badRecords: setAside?.bin(plan.compute, partition),
      };
      const flow = invoke(required(code.computes[plan.compute], 'a compute'), input);
      return cache ? Flow.of(task, () => cacheWhileReading(flow, { ...cache, partition }, task, cached)) : flow;
    }
    default:
      return unreachable(plan);
  }
}

/** Runs one task on the calling thread, with a copy of its own of all that the stage's closures captured. */
export async function runTask(
  loaded: LoadedCode<StageCode>,
  { id, partition, attempt, plan }: TaskSpec,
  host: ThreadHost,
  signal: AbortSignal,
): Promise<TaskOutput> {
  const task: Task = { host, id, partition, attempt, signal, shuffleBlocks: [] };
  const { value: code, accumulated } = loaded();
  const cached: CachedPartition[] = [];
  const setAside = code.badRecordLimits && new SetAside(code.badRecordLimits);
  const flow = open(await decodeValue<TaskPlan>(plan), code, task, cached, setAside) as Flow<never>;
  const value = encodeValue(await invoke(code.consumer, { flow, task }).finally(() => closeSpillFiles(task)));
  const amounts = accumulated();
  checkResultSize(value.length + amounts.length);
  return {
    value,
    shuffleBlocks: task.shuffleBlocks,
    cached,
    accumulated: amounts,
    setAside: (await setAside?.all()) ?? [],
  };
}
