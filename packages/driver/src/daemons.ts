import { fromErrorInfo, MillraceError, required } from '@millrace/common';
import type { DaemonHandle, DaemonListener, PackedCode } from '@millrace/dataflow';
import { decodeValue, encodeValue } from '@millrace/serde';
import type { Roster } from './roster.js';

interface Running {
  readonly executorId: string;
  readonly listener: DaemonListener<unknown>;
  /** Decoding is asynchronous, so events queue here to stay in order. */
  queue: Promise<void>;
}

/** Starts long-running code on executors, and carries messages to and from it. */
export class Daemons {
  readonly #roster: Roster;
  readonly #running = new Map<number, Running>();
  #nextId = 0;

  constructor(roster: Roster) {
    this.#roster = roster;
    roster.on('message', (_, { $case, value }) => {
      if ($case === 'daemonMessage') this.#deliver(value.id, value.data);
      if ($case === 'daemonEnded') this.#end(value.id, value.error && fromErrorInfo(value.error));
    });
    roster.on('lost', (executorId, reason) => {
      for (const [id, daemon] of this.#running) {
        if (daemon.executorId !== executorId) continue;
        this.#end(id, new MillraceError('EXECUTOR_LOST', `Executor ${executorId} was lost: ${reason}`));
      }
    });
  }

  countOn(executorId: string): number {
    return [...this.#running.values()].filter((daemon) => daemon.executorId === executorId).length;
  }

  /** `code` is a packed `Daemon`. The executor must be in the roster. */
  start<ToDriver, FromDriver>(
    executorId: string,
    code: PackedCode,
    listener: DaemonListener<ToDriver>,
  ): DaemonHandle<FromDriver> {
    const executor = required(this.#roster.get(executorId), `executor ${executorId}`);
    const id = this.#nextId++;
    this.#running.set(id, { executorId, listener, queue: Promise.resolve() });
    executor.startDaemon(id, code);
    return {
      executor: executor.info,
      send: (message) => executor.send({ $case: 'daemonMessage', value: { id, data: encodeValue(message) } }),
      kill: () => {
        if (this.#running.delete(id)) executor.send({ $case: 'stopDaemon', value: { id } });
      },
    };
  }

  #deliver(id: number, data: Uint8Array): void {
    const daemon = this.#running.get(id);
    if (!daemon) return;
    daemon.queue = daemon.queue.then(async () => {
      const message = await decodeValue(data);
      if (this.#running.has(id)) daemon.listener.onMessage(message);
    });
  }

  #end(id: number, error: Error | undefined): void {
    const daemon = this.#running.get(id);
    if (!daemon) return;
    daemon.queue = daemon.queue.then(() => {
      if (this.#running.delete(id)) daemon.listener.onEnd(error);
    });
  }
}
