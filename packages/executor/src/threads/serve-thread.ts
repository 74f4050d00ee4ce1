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
} from '@millrace/common';
import type { TaskSpec } from '@millrace/common/generated/executor';
import {
  BlockMissingError,
  type Daemon,
  invoke,
  type LoadedCode,
  loadCode,
  runTask,
  type StageCode,
  type ThreadHost,
} from '@millrace/dataflow';
import { decodeValue, encodeValue } from '@millrace/serde';
import {
  type BlockAnswer,
  type BlockCall,
  type FromThread,
  movable,
  type TaskOutcome,
  type ThreadSetup,
  type ToThread,
} from './messages.js';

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
      putBlock: (id, given, level) => {
        const bytes = movable(given);
        return this.#call({ kind: 'put', id, bytes, level }, [bytes.buffer]) as Promise<string[]>;
      },
      readBlocks: (ranges) => this.#call({ kind: 'read', ranges }) as Promise<Uint8Array[]>,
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
    let outcome: TaskOutcome;
    try {
      code.loaded ??= await loadCode<StageCode>(code.bytes, this.#host);
      const output = await runTask(code.loaded, spec, this.#host, signal);
      const value = movable(output.value);
      transfer.push(value.buffer);
      outcome = { $case: 'succeeded', value: { ...output, value } };
    } catch (error) {
      if (signal.aborted) outcome = { $case: 'killed', value: {} };
      else if (error instanceof BlockMissingError) outcome = { $case: 'blockMissing', value: error.toWire() };
      else outcome = { $case: 'failed', value: toErrorInfo(error) };
    }
    await flushConsole();
    this.post({ kind: 'taskEnded', outcome }, transfer);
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
  process.on('uncaughtException', (error) => server.crash(error));
  parentPort.on('message', (message: ToThread) => server.receive(message));
}
