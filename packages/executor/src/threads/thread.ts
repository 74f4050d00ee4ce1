import { type ResourceLimits, Worker } from 'node:worker_threads';
import { addGauge, errorCode, MillraceError, retireGauge, toErrorInfo } from '@millrace/common';
import { BlockMissingError } from '@millrace/dataflow';
import type { BlockManager } from '../blocks/block-manager.js';
import {
  type BlockAnswer,
  type BlockCall,
  type FromThread,
  ownCopy,
  type ThreadReport,
  type ThreadSetup,
  type ToThread,
} from './messages.js';

export interface ThreadOptions {
  /** A module that calls `serveThread`. */
  readonly entry: URL;
  readonly setup: ThreadSetup;
  readonly heap: ResourceLimits;
  readonly blocks: BlockManager;
  onOutage(message: string): void;
}

/** The executor's end of a thread that runs user code. It answers the thread's calls for blocks. */
export class Thread {
  /** The blocks that the thread has stored since the owner last emptied this list, if the owner keeps one. */
  stored: string[] | undefined;
  readonly #worker: Worker;
  readonly #blocks: BlockManager;
  #alive = true;

  /** After a `crashed` report, the thread is gone and says nothing more. */
  constructor({ entry, setup, heap, blocks, onOutage }: ThreadOptions, onReport: (report: ThreadReport) => void) {
    this.#blocks = blocks;
    const gauge = addGauge();
    // The parent's flags would bring its loaders and its debugger port along.
    this.#worker = new Worker(entry, { workerData: { ...setup, gauge }, resourceLimits: heap, execArgv: [] });
    const receive = (message: FromThread): void => {
      if (!this.#alive) return;
      if (message.kind === 'call') return void this.#answer(message.callId, message.call);
      if (message.kind === 'outage') return void onOutage(message.message);
      if (message.kind === 'crashed') void this.terminate();
      onReport(message);
    };
    const crashed = (error: unknown): void => receive({ kind: 'crashed', error: toErrorInfo(error) });
    this.#worker.on('exit', () => retireGauge(gauge));
    this.#worker.on('message', receive);
    this.#worker.on('error', (error) =>
      crashed(errorCode(error) === 'ERR_WORKER_OUT_OF_MEMORY' ? outOfMemory(heap) : error),
    );
    this.#worker.on('exit', (code) =>
      crashed(new MillraceError('THREAD_EXITED', `The code called process.exit(${code}).`)),
    );
    // Whoever waits for the thread's work keeps the process alive.
    this.#worker.unref();
  }

  post(message: ToThread, transfer?: ArrayBuffer[]): void {
    if (this.#alive) this.#worker.postMessage(message, transfer);
  }

  async terminate(): Promise<void> {
    this.#alive = false;
    await this.#worker.terminate();
  }

  async #answer(callId: number, call: BlockCall): Promise<void> {
    const reply = (answer: BlockAnswer, transfer?: ArrayBuffer[]): void =>
      this.post({ kind: 'answer', callId, answer }, transfer);
    try {
      if (call.kind === 'put') {
        this.stored?.push(call.id);
        reply({ kind: 'ok', value: await this.#blocks.put(call.id, call.bytes, call.level) });
      } else {
        const value = (await this.#blocks.read(call.ranges)).map(ownCopy);
        reply(
          { kind: 'ok', value },
          value.map((bytes) => bytes.buffer),
        );
      }
    } catch (error) {
      if (!(error instanceof BlockMissingError)) return reply({ kind: 'failed', error: toErrorInfo(error) });
      reply({ kind: 'missing', missing: error.toWire() });
    }
  }
}

function outOfMemory({ maxOldGenerationSizeMb }: ResourceLimits): MillraceError {
  return new MillraceError(
    'OUT_OF_MEMORY',
    `The thread ran out of memory, at its heap limit of ${maxOldGenerationSizeMb} MiB.`,
    {
      hint: 'Raise --executor-memory, or use more partitions.',
    },
  );
}
