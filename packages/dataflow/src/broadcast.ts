import { MIB, MillraceError, TRAVELS_AS_HANDLE } from '@millrace/common';
import { decodeValue, encodeValue } from '@millrace/serde';
import type { Engine } from './engine.js';
import type { ThreadHost } from './task/task.js';

const PIECE_BYTES = MIB;

/**
 * A read-only value that goes to each executor once, rather than with every task.
 *
 * @example
 * const names = context.broadcast(new Map([[200, 'OK']]));
 * statuses.map((status) => names.value.get(status));
 */
export interface Broadcast<T> {
  /** The tasks of one thread share this value, so they must not change it. */
  readonly value: T;
  /** Frees the executors' copies now. They are sent again if a later task needs them. */
  unpersist(): void;
}

/** How a task finds a broadcast. */
export interface BroadcastRef {
  readonly kind: 'broadcast';
  readonly group: string;
  readonly pieces: number;
}

export class DriverBroadcast<T> implements Broadcast<T> {
  readonly [TRAVELS_AS_HANDLE] = true;
  readonly value: T;
  readonly ref: BroadcastRef;
  /** The value as it was when it was broadcast. */
  readonly blocks: { readonly id: string; readonly data: Uint8Array }[] = [];
  readonly #engine: Engine;

  constructor(engine: Engine, value: T) {
    const group = `broadcast-${engine.nextId()}`;
    const bytes = encodeValue(value);
    for (let start = 0; start < bytes.length; start += PIECE_BYTES) {
      this.blocks.push({ id: `${group}/${this.blocks.length}`, data: bytes.subarray(start, start + PIECE_BYTES) });
    }
    this.value = value;
    this.ref = { kind: 'broadcast', group, pieces: this.blocks.length };
    this.#engine = engine;
    engine.releaseWith(this, group);
  }

  unpersist(): void {
    this.#engine.release(this.ref.group);
  }
}

/** The stand-in that tasks see. The value is decoded once for each thread. */
export async function loadBroadcast({ group, pieces }: BroadcastRef, host: ThreadHost): Promise<Broadcast<unknown>> {
  const key = `${group}/value`;
  if (!host.residents.has(key)) {
    const holders = [host.executorId];
    const ranges = Array.from({ length: pieces }, (_, n) => ({
      id: `${group}/${n}`,
      holders,
      start: 0,
      end: undefined,
    }));
    host.residents.set(key, await decodeValue(Buffer.concat(await host.readBlocks(ranges))));
  }
  return Object.freeze({
    value: host.residents.get(key),
    unpersist() {
      throw new MillraceError('DRIVER_ONLY', 'A broadcast can be unpersisted only on the driver, not inside a task.');
    },
  });
}
