import { decodeValue, encodeValue, loadClosure, serializeClosure } from '@millrace/serde';
import { type AccumulatorRef, DriverAccumulator, type Merge, TaskAccumulator } from './accumulator.js';
import { type BroadcastRef, DriverBroadcast, loadBroadcast } from './broadcast.js';
import { checkLaunchPart } from './message-limits.js';
import { joinFrames, splitFrames } from './task/frames.js';
import type { ThreadHost } from './task/task.js';

const NOTHING = new Uint8Array();

/** Closures as bytes, with the shared variables that they use. */
export interface PackedCode {
  readonly bytes: Uint8Array;
  /** An executor must hold these before it loads the code. */
  readonly broadcasts: readonly DriverBroadcast<unknown>[];
  readonly accumulators: readonly DriverAccumulator<unknown>[];
}

/** Makes a fresh copy of packed closures. `accumulated` encodes what that copy has added to accumulators. */
export type LoadedCode<T> = () => { readonly value: T; accumulated(): Uint8Array };

/** Throws if something in `value` cannot travel. */
export function packCode(value: unknown): PackedCode {
  const closure = serializeClosure(value);
  const handles = closure.handles as (DriverBroadcast<unknown> | DriverAccumulator<unknown>)[];
  return {
    bytes: checkLaunchPart('code', joinFrames([closure.bytes, encodeValue(handles.map((handle) => handle.ref))])),
    broadcasts: handles.filter((handle) => handle instanceof DriverBroadcast),
    accumulators: handles.filter((handle) => handle instanceof DriverAccumulator),
  };
}

async function standInFactory(ref: BroadcastRef | AccumulatorRef, host: ThreadHost): Promise<() => unknown> {
  if (ref.kind === 'broadcast') {
    const broadcast = await loadBroadcast(ref, host);
    return () => broadcast;
  }
  const merge = await loadClosure(ref.merge);
  return () => new TaskAccumulator(ref.id, merge([]) as Merge<unknown>);
}

export async function loadCode<T>(bytes: Uint8Array, host: ThreadHost): Promise<LoadedCode<T>> {
  const [closure = NOTHING, refs = NOTHING] = splitFrames(bytes);
  const instantiate = await loadClosure(closure);
  const factories: (() => unknown)[] = [];
  for (const ref of await decodeValue<(BroadcastRef | AccumulatorRef)[]>(refs)) {
    factories.push(await standInFactory(ref, host));
  }
  return () => {
    const standIns = factories.map((make) => make());
    const accumulated = (): Uint8Array => {
      const amounts = standIns.flatMap((standIn) =>
        standIn instanceof TaskAccumulator && standIn.added ? [[standIn.id, standIn.added.total]] : [],
      );
      return amounts.length === 0 ? NOTHING : encodeValue(amounts);
    };
    return { value: instantiate(standIns) as T, accumulated };
  };
}

/** Adds one task's `accumulated` to the driver's accumulators. */
export async function applyAccumulated({ accumulators }: PackedCode, accumulated: Uint8Array): Promise<void> {
  for (const [id, amount] of await decodeValue<[number, unknown][]>(accumulated)) {
    accumulators.find(({ ref }) => ref.id === id)?.add(amount);
  }
}
