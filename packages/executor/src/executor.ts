import { join } from 'node:path';
import {
  Config,
  createLogger,
  deferred,
  type ExecutorLaunch,
  errorMessage,
  processUsage,
  required,
  unreachable,
} from '@millrace/common';
import type { ErrorInfo } from '@millrace/common/generated/common';
import type {
  BlockReply,
  BlockRequest,
  CopyBlock,
  Release,
  ToDriver,
  ToExecutor,
} from '@millrace/common/generated/executor';
import { StorageLevel } from '@millrace/dataflow';
import type { Link } from '@millrace/rpc';
import { BlockManager } from './blocks/block-manager.js';
import { BlockStore } from './blocks/block-store.js';
import { serveBlocks } from './blocks/exchange.js';
import { planMemory } from './memory-plan.js';
import { ownCopy } from './threads/messages.js';
import { TaskSlot } from './threads/task-slot.js';
import { Thread, type ThreadOptions } from './threads/thread.js';

const log = createLogger('executor');

/** Threads that start before any task asks for them. A large machine's others start on demand. */
const WARM_THREADS = 4;

export type ExecutorOptions = Omit<ExecutorLaunch, 'appId' | 'host' | 'driverAddress'>;
type DriverLink = Link<ToDriver, ToExecutor>;

/** Runs one driver's tasks and daemons, and holds its blocks. The thread that it lives on runs no user code. */
export class Executor {
  readonly #options: ExecutorOptions;
  readonly #config: Config;
  readonly #blocks: BlockManager;
  readonly #daemonOptions: ThreadOptions;
  readonly #slots: TaskSlot[];
  readonly #daemons = new Map<number, Thread>();
  #link: DriverLink | undefined;
  #lastCode: Uint8Array | undefined;

  /** `threadEntry` is a module that calls `serveThread`. */
  constructor(options: ExecutorOptions, threadEntry: URL) {
    const { executorId, conf, scratchDir, bundlePath, filesDir, cores } = options;
    this.#options = options;
    this.#config = new Config(conf);
    const { blockBytes, heap, daemonHeap, spillBytes } = planMemory(
      options.memoryBytes,
      cores,
      this.#config.get('memory.storageFraction'),
    );
    const store = new BlockStore(join(scratchDir, 'blocks'), blockBytes);
    this.#blocks = new BlockManager(executorId, store, this.#config.get('network.timeout'));
    const setup = { executorId, conf, scratchDir, spillBytes, bundlePath, filesDir };
    const onOutage = (value: string): void => this.#send({ $case: 'outage', value });
    const threadOptions = { entry: threadEntry, setup, heap, blocks: this.#blocks, onOutage };
    this.#daemonOptions = { ...threadOptions, heap: daemonHeap };
    this.#slots = Array.from(
      { length: cores },
      () => new TaskSlot(threadOptions, (value) => this.#send({ $case: 'taskEnded', value })),
    );
    for (const slot of this.#slots.slice(0, WARM_THREADS)) slot.warmUp();
  }

  servePeer(link: Link<BlockReply, BlockRequest>): void {
    serveBlocks(this.#blocks.store, link);
  }

  /** Works for the driver until the link ends. `address` is where peers reach `servePeer`. */
  async serveDriver(link: DriverLink, address: string): Promise<void> {
    const { executorId: id, workerId, cores } = this.#options;
    const closed = deferred<Error | undefined>();
    this.#link = link;
    link.listen({ onMessage: ({ message }) => message && this.#receive(message), onClose: closed.resolve });
    this.#send({ $case: 'hello', value: { id, workerId, address, cores } });
    const beat = (): void => this.#send({ $case: 'heartbeat', value: processUsage() });
    const heartbeat = setInterval(beat, this.#config.get('executor.heartbeatInterval')).unref();
    const broken = await closed.promise;
    if (broken) log.warn(`This executor ends, since its link to the driver broke: ${errorMessage(broken)}`);
    clearInterval(heartbeat);
    this.#blocks.close();
    await Promise.all([
      ...this.#slots.map((slot) => slot.close()),
      ...[...this.#daemons.keys()].map((daemon) => this.#stopDaemon(daemon)),
    ]);
  }

  #send(message: NonNullable<ToDriver['message']>): void {
    this.#link?.send({ message });
  }

  #receive({ $case, value }: NonNullable<ToExecutor['message']>): void {
    switch ($case) {
      case 'peers':
        this.#blocks.updatePeers(value);
        break;
      case 'launch':
        for (const release of value.releases) this.#release(release);
        if (value.code) this.#lastCode = ownCopy(value.code);
        for (const task of value.tasks)
          required(this.#slots[task.slot], 'a slot').run(required(this.#lastCode, 'code'), task);
        break;
      case 'kill':
        for (const slot of this.#slots) slot.kill(value.id);
        break;
      case 'putBlock':
        this.#blocks.store
          .put(value.id, value.data, StorageLevel.MEMORY_AND_DISK)
          .catch((error) => log.warn(errorMessage(error)));
        break;
      case 'copyBlock':
        void this.#copyBlock(value);
        break;
      case 'release':
        this.#release(value);
        break;
      case 'startDaemon':
        this.#startDaemon(value.id, ownCopy(value.data));
        break;
      case 'daemonMessage':
        this.#daemons.get(value.id)?.post({ kind: 'daemonMessage', data: ownCopy(value.data) });
        break;
      case 'stopDaemon':
        void this.#stopDaemon(value.id);
        break;
      default:
        unreachable($case);
    }
  }

  async #copyBlock({ id, holders }: CopyBlock): Promise<void> {
    this.#send({ $case: 'blockCopied', value: { id, holder: await this.#blocks.copy(id, holders) } });
  }

  #release({ blocks, residents, slot }: Release): void {
    for (const name of blocks) this.#blocks.store.release(name);
    if (residents.length === 0) return;
    for (const [index, each] of this.#slots.entries()) if ((slot ?? index) === index) each.dropResidents(residents);
  }

  #startDaemon(id: number, code: Uint8Array): void {
    const end = (error: ErrorInfo | undefined): void => {
      void this.#stopDaemon(id);
      this.#send({ $case: 'daemonEnded', value: { id, error } });
    };
    const thread = new Thread(this.#daemonOptions, (report) => {
      if (report.kind === 'daemonMessage') this.#send({ $case: 'daemonMessage', value: { id, data: report.data } });
      else end(report.kind === 'crashed' ? report.error : undefined);
    });
    this.#daemons.set(id, thread);
    thread.post({ kind: 'runDaemon', code });
  }

  async #stopDaemon(id: number): Promise<void> {
    const thread = this.#daemons.get(id);
    this.#daemons.delete(id);
    await thread?.terminate();
  }
}
