import { type MessagePort, parentPort } from 'node:worker_threads';
import {
  Config,
  type Deferred,
  deferred,
  feedGauge,
  fromErrorInfo,
  invariant,
  required,
  setLogLevel,
  toErrorInfo,
  unreachable,
  watchOutages,
} from '@millrace/common';
import type { PutBlock, TaskSpec } from '@millrace/common/generated/executor';
import {
  BlockMissingError,
  type BlockRange,
  type Daemon,
  invoke,
  type LoadedCode,
  loadCode,
  runTask,
  type StageCode,
  type StorageLevel,
  type ThreadHost,
} from '@millrace/dataflow';
import { decodeValue, encodeValue } from '@millrace/serde';
import { collectLessIfBusy } from './heap-growth.js';
import {
  type BlockAnswer,
  type BlockCall,
  type FromThread,
  movable,
  type TaskOutcome,
  type ThreadSetup,
  type ToThread,
} from './messages.js';

/** Up to this much of a task's blocks goes out with its result, in place of a call for each. */
const SMALL_BLOCKS_BYTES = 16 * 1024;

const rangeKey = ({ id, start }: Pick<BlockRange, 'id' | 'start'>): string => `${id}@${start}`;

/** Console output passes through the executor's main thread. It must arrive before the news that the task is done. */
async function flushConsole(): Promise<void> {
  for (const stream of [process.stdout, process.stderr]) {
    if (stream.writableLength > 0) await new Promise((resolve) => stream.write('', resolve));
  }
}

/** A thread's own end: it runs the tasks, or the one daemon, that the executor sends. */
class ThreadServer {
  readonly #port: MessagePort;
  readonly #host: ThreadHost;
  readonly #calls = new Map<number, Deferred<BlockAnswer>>();
  #nextCallId = 0;
  #code: { readonly bytes: Uint8Array; loaded?: LoadedCode<StageCode> } | undefined;
  /** What the running task was sent, and what it will send back. */
  #small:
    | { readonly sent: ReadonlyMap<string, Uint8Array>; readonly blocks: PutBlock[]; roomBytes: number }
    | undefined;
  #abort = new AbortController();
  readonly #daemonListener = deferred<(message: unknown) => void>();
  #daemonInbox: Promise<void> = Promise.resolve();

  constructor(port: MessagePort, { executorId, conf, scratchDir, spillBytes }: ThreadSetup) {
    this.#port = port;
    this.#host = {
      executorId,
      config: new Config(conf),
      scratchDir,
      spillBytes,
      residents: new Map(),
      putBlock: (id, bytes, level) => this.#putBlock(id, movable(bytes), level),
      readBlocks: (ranges) => this.#readBlocks(ranges),
    };
    setLogLevel(this.#host.config.get('log.level'));
  }

  post(message: FromThread, transfer?: ArrayBuffer[]): void {
    this.#port.postMessage(message, transfer);
  }

  /** The error is described here, where the user's source maps are. The executor then ends the thread. */
  crash(error: unknown): void {
    this.post({ kind: 'crashed', error: toErrorInfo(error) });
  }

  receive(message: ToThread): void {
    switch (message.kind) {
      case 'runTask':
        if (message.code) this.#code = { bytes: message.code };
        void this.#runTask(message.spec);
        break;
      case 'abortTask':
        this.#abort.abort();
        break;
      case 'runDaemon':
        this.#runDaemon(message.code).catch((error: unknown) => this.crash(error));
        break;
      case 'daemonMessage':
        this.#daemonInbox = this.#daemonInbox.then(async () =>
          (await this.#daemonListener.promise)(await decodeValue(message.data)),
        );
        break;
      case 'dropResidents':
        for (const key of this.#host.residents.keys()) {
          if (message.names.some((name) => key === name || key.startsWith(`${name}/`)))
            this.#host.residents.delete(key);
        }
        break;
      case 'answer':
        this.#calls.get(message.callId)?.resolve(message.answer);
        this.#calls.delete(message.callId);
        break;
      default:
        unreachable(message);
    }
  }

  async #putBlock(id: string, bytes: Uint8Array<ArrayBuffer>, level: StorageLevel): Promise<string[]> {
    const small = this.#small;
    // At this level the executor refuses no block, so the answer is known.
    if (small && bytes.length <= small.roomBytes && level.memory && level.disk && level.replicas === 1) {
      small.roomBytes -= bytes.length;
      small.blocks.push({ id, data: bytes });
      return [this.#host.executorId];
    }
    return (await this.#call({ kind: 'put', id, bytes, level }, [bytes.buffer])) as string[];
  }

  async #readBlocks(all: readonly BlockRange[]): Promise<Uint8Array[]> {
    const sent = all.map((range) => this.#small?.sent.get(rangeKey(range)));
    const ranges = all.filter((_, index) => !sent[index]);
    const fetched = ranges.length === 0 ? [] : ((await this.#call({ kind: 'read', ranges })) as Uint8Array[]);
    let next = 0;
    return sent.map((bytes) => bytes ?? required(fetched[next++], 'a block'));
  }

  async #call(call: BlockCall, transfer?: ArrayBuffer[]): Promise<unknown> {
    const callId = this.#nextCallId++;
    const pending = deferred<BlockAnswer>();
    this.#calls.set(callId, pending);
    this.post({ kind: 'call', callId, call }, transfer);
    const answer = await pending.promise;
    if (answer.kind === 'ok') return answer.value;
    if (answer.kind === 'failed') throw fromErrorInfo(answer.error);
    throw new BlockMissingError(answer.missing.blockId, answer.missing.holders, answer.missing.reason);
  }

  async #runTask(spec: TaskSpec): Promise<void> {
    this.#abort = new AbortController();
    const { signal } = this.#abort;
    const code = required(this.#code, "a task's code");
    const transfer: ArrayBuffer[] = [];
    const smallBlocks: PutBlock[] = [];
    const sent = new Map(spec.sent.map((range) => [rangeKey(range), range.data]));
    this.#small = { sent, blocks: smallBlocks, roomBytes: SMALL_BLOCKS_BYTES };
    let outcome: TaskOutcome;
    let startedMs = performance.now();
    try {
      code.loaded ??= await loadCode<StageCode>(code.bytes, this.#host);
      // Loading the code is slow once, however light the task.
      startedMs = performance.now();
      const output = await runTask(code.loaded, spec, this.#host, signal);
      const value = movable(output.value);
      transfer.push(value.buffer);
      outcome = { $case: 'succeeded', value: { ...output, value } };
    } catch (error) {
      if (signal.aborted) outcome = { $case: 'killed', value: {} };
      else if (error instanceof BlockMissingError) outcome = { $case: 'blockMissing', value: error.toWire() };
      else outcome = { $case: 'failed', value: toErrorInfo(error) };
    }
    this.#small = undefined;
    await flushConsole();
    this.post({ kind: 'taskEnded', outcome, smallBlocks: outcome.$case === 'succeeded' ? smallBlocks : [] }, transfer);
    collectLessIfBusy(performance.now() - startedMs);
  }

  async #runDaemon(code: Uint8Array): Promise<void> {
    const daemon = (await loadCode<Daemon<unknown, unknown>>(code, this.#host))().value;
    await invoke(daemon, {
      host: this.#host,
      send: (message) => this.post({ kind: 'daemonMessage', data: encodeValue(message) }),
      listen: (listener) => this.#daemonListener.resolve(listener),
    });
    await flushConsole();
    this.post({ kind: 'daemonEnded' });
  }
}

/** Call it from a thread's entry module, once the program's modules can be loaded there. */
export function serveThread(setup: ThreadSetup): void {
  invariant(parentPort, 'serveThread runs on a worker thread');
  const server = new ThreadServer(parentPort, setup);
  if (setup.gauge) feedGauge(setup.gauge);
  watchOutages((message) => server.post({ kind: 'outage', message }));
  process.on('uncaughtException', (error) => server.crash(error));
  parentPort.on('message', (message: ToThread) => server.receive(message));
}
