import { createLogger, formatError, fromErrorInfo, toErrorInfo } from '@millrace/common';
import type { PutBlock, TaskEnded, TaskSpec } from '@millrace/common/generated/executor';
import { StorageLevel } from '@millrace/dataflow';
import { ownCopy, type TaskOutcome, type ThreadReport } from './messages.js';
import { Thread, type ThreadOptions } from './thread.js';

const log = createLogger('executor');

/** How long a killed task has to stop by itself. After that its thread goes, with the state that lived there. */
const KILL_GRACE_MS = 500;

/** Runs one task at a time, on a thread that it replaces when the thread crashes or will not stop. */
export class TaskSlot {
  readonly #options: ThreadOptions;
  readonly #onEnded: (ended: TaskEnded) => void;
  #thread: Thread | undefined;
  #lastCode: Uint8Array | undefined;
  #task: { readonly id: number; killTimer?: NodeJS.Timeout } | undefined;

  constructor(options: ThreadOptions, onEnded: (ended: TaskEnded) => void) {
    this.#options = options;
    this.#onEnded = onEnded;
  }

  /** Starts the thread, if need be. */
  warmUp(): Thread {
    this.#thread ??= new Thread(this.#options, (report) => this.#receive(report));
    return this.#thread;
  }

  run(code: Uint8Array, spec: TaskSpec): void {
    const thread = this.warmUp();
    const plan = ownCopy(spec.plan);
    const sent = spec.sent.map((range) => ({ ...range, data: ownCopy(range.data) }));
    this.#task = { id: spec.id };
    thread.stored = [];
    thread.post({ kind: 'runTask', code: code === this.#lastCode ? undefined : code, spec: { ...spec, plan, sent } }, [
      plan.buffer,
    ]);
    this.#lastCode = code;
  }

  kill(taskId: number): void {
    if (this.#task?.id !== taskId) return;
    this.#thread?.post({ kind: 'abortTask' });
    this.#task.killTimer ??= setTimeout(
      () => this.#abandonThread({ $case: 'killed', value: {} }),
      KILL_GRACE_MS,
    ).unref();
  }

  dropResidents(names: readonly string[]): void {
    this.#thread?.post({ kind: 'dropResidents', names });
  }

  async close(): Promise<void> {
    clearTimeout(this.#task?.killTimer);
    await this.#thread?.terminate();
  }

  #receive(report: ThreadReport): void {
    if (report.kind === 'taskEnded') void this.#storeAndEnd(report.outcome, report.smallBlocks);
    if (report.kind !== 'crashed') return;
    if (!this.#task) log.error(`A task thread crashed between tasks: ${formatError(fromErrorInfo(report.error))}`);
    this.#abandonThread({ $case: 'failed', value: report.error });
  }

  async #storeAndEnd(outcome: TaskOutcome, smallBlocks: PutBlock[]): Promise<void> {
    const task = this.#task;
    try {
      for (const { id, data } of smallBlocks) {
        if (this.#task !== task) return;
        this.#thread?.stored?.push(id);
        await this.#options.blocks.store.put(id, data, StorageLevel.MEMORY_AND_DISK);
      }
      if (this.#task === task) this.#end(outcome, smallBlocks);
    } catch (error) {
      if (this.#task === task) this.#end({ $case: 'failed', value: toErrorInfo(error) });
    }
  }

  #abandonThread(outcome: TaskOutcome): void {
    void this.#thread?.terminate();
    this.#end(outcome);
    this.#thread = undefined;
    this.#lastCode = undefined;
  }

  #end(outcome: TaskOutcome, smallBlocks: PutBlock[] = []): void {
    const task = this.#task;
    if (!task) return;
    this.#task = undefined;
    clearTimeout(task.killTimer);
    // The driver never hears of these, so nobody else would free them.
    if (outcome.$case !== 'succeeded')
      for (const id of this.#thread?.stored ?? []) this.#options.blocks.store.release(id);
    this.#onEnded({ id: task.id, outcome, smallBlocks });
  }
}
