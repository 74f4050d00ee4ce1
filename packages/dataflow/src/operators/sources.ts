import { absoluteLocation, findFiles, planTextSplits, readTextSplit, type TextSplit } from '@millrace/storage';
import type { Engine } from '../engine.js';
import { Lineage, type Scope } from '../lineage.js';
import { call, type KernelInput } from '../node.js';
import { decodeRecordFrames, recordFrames } from '../task/block-io.js';
import { Flow } from '../task/flow.js';
import { joinFrames } from '../task/frames.js';

export function sliceKernel<T>(_: undefined, { split, task }: KernelInput<Uint8Array>): Flow<T> {
  return Flow.of(task, () => decodeRecordFrames<T>(split));
}

/** The items are cut as Spark cuts them, and each slice travels with its task. */
export function parallelize<T>(engine: Engine, items: readonly T[], partitions?: number, scope?: Scope): Lineage<T> {
  const build = async () => {
    const count = partitions ?? (await engine.parallelism());
    const edge = (partition: number): number => Math.floor((partition * items.length) / count);
    const slices = Array.from({ length: count }, (_, p) => joinFrames(recordFrames(items.slice(edge(p), edge(p + 1)))));
    const compute = call(sliceKernel<T>, undefined);
    return { name: 'parallelize', partitions: count, compute, split: (partition: number) => slices[partition] };
  };
  return new Lineage(engine, build, scope);
}

export function textKernel(_: undefined, { split, task }: KernelInput<TextSplit>): Flow<string> {
  return Flow.of(task, () => readTextSplit(split));
}

export function textFile(engine: Engine, path: string, partitions?: number, encoding?: string): Lineage<string> {
  const location = absoluteLocation(path);
  return new Lineage(engine, async () => {
    const splits = await planTextSplits(await findFiles(location), {
      minSplits: partitions ?? (await engine.parallelism()),
      maxLineBytes: engine.config.get('input.maxLineLength'),
      encoding,
    });
    const compute = call(textKernel, undefined);
    return { name: 'textFile', partitions: splits.length, compute, split: (partition) => splits[partition] };
  });
}
