import { EventEmitter } from 'node:events';
import { type Config, formatDuration } from '@millrace/common';
import type { ExecutorInfo, ToDriver } from '@millrace/common/generated/executor';
import { AttachedExecutor, type ExecutorLink } from './attached-executor.js';

interface RosterEvents {
  added: [executor: ExecutorInfo];
  retiring: [executorId: string];
  lost: [executorId: string, reason: string, wasRetiring: boolean];
  /** It is emitted before `lost`, when the process may well be alive and someone must end it. */
  frozen: [executorId: string, reason: string];
  /** Follows `added`, `lost` and a new grant. */
  changed: [];
  message: [executor: ExecutorInfo, message: NonNullable<ToDriver['message']>];
}

/** The live executors. A dropped link counts as a loss at once, and silence after a timeout. */
export class Roster extends EventEmitter<RosterEvents> {
  /** Each says whether its owner still needs a retiring executor. */
  readonly needs = new Set<(executorId: string) => boolean>();
  readonly #executors = new Map<string, AttachedExecutor>();
  /** The master's word of a death can overtake the dead executor's greeting. */
  readonly #lostBeforeGreeting = new Set<string>();
  readonly #watch: NodeJS.Timeout;
  #grantedCores = 0;
  #closed = false;

  constructor(config: Config) {
    super();
    this.setMaxListeners(0);
    const intervalMs = config.get('executor.heartbeatInterval');
    const timeoutMs = config.get('executor.heartbeatTimeout');
    const maxSilentBeats = Math.max(2, Math.ceil(timeoutMs / intervalMs));
    this.#watch = setInterval(() => {
      for (const [id, executor] of this.#executors) {
        if (++executor.silentBeats <= maxSilentBeats) continue;
        const reason = `it was silent for ${formatDuration(timeoutMs)}.`;
        this.emit('frozen', id, reason);
        this.remove(id, reason);
      }
    }, intervalMs).unref();
  }

  get(executorId: string): AttachedExecutor | undefined {
    return this.#executors.get(executorId);
  }

  get all(): AttachedExecutor[] {
    return [...this.#executors.values()];
  }

  /** All but those that are retiring. */
  get staying(): AttachedExecutor[] {
    return this.all.filter(({ retiring }) => !retiring);
  }

  get grantedCores(): number {
    return this.#grantedCores;
  }

  get cores(): number {
    return this.staying.reduce((cores, { info }) => cores + info.cores, 0);
  }

  /** Whether executors are on their way. */
  get expectsMore(): boolean {
    return this.#grantedCores === 0 || this.cores < this.#grantedCores;
  }

  /** Says how many cores the application has been granted in all. */
  setGrant(cores: number): void {
    this.#grantedCores = cores;
    this.emit('changed');
  }

  /** Takes a new link, whose first message says which executor it is. */
  attach(link: ExecutorLink): void {
    let executor: AttachedExecutor | undefined;
    link.listen({
      onMessage: ({ message }) => {
        if (executor && message) {
          executor.silentBeats = 0;
          this.emit('message', executor.info, message);
        } else if (message?.$case === 'hello' && this.#admits(message.value.id)) {
          executor = new AttachedExecutor(message.value, link);
          this.#introduce(executor);
          this.emit('added', executor.info);
          this.emit('changed');
        } else {
          link.close();
        }
      },
      onClose: () => executor && this.remove(executor.info.id, 'its connection dropped.'),
    });
  }

  retire(executorId: string): void {
    const executor = this.#executors.get(executorId);
    if (!executor) return;
    executor.retiring = true;
    this.emit('retiring', executorId);
  }

  /** Nothing that the executor says afterwards is heard. */
  remove(executorId: string, reason: string): void {
    const executor = this.#executors.get(executorId);
    if (!executor) {
      this.#lostBeforeGreeting.add(executorId);
      return;
    }
    this.#executors.delete(executorId);
    executor.close();
    for (const other of this.#executors.values()) other.peerLeft(executorId);
    this.emit('lost', executorId, reason, executor.retiring);
    this.emit('changed');
  }

  close(): void {
    this.#closed = true;
    clearInterval(this.#watch);
    for (const executor of this.#executors.values()) executor.close();
    this.#executors.clear();
  }

  #admits(executorId: string): boolean {
    return !this.#closed && !this.#executors.has(executorId) && !this.#lostBeforeGreeting.delete(executorId);
  }

  #introduce(newcomer: AttachedExecutor): void {
    for (const other of this.#executors.values()) {
      other.peerJoined(newcomer.info);
      newcomer.peerJoined(other.info);
    }
    newcomer.peerJoined(newcomer.info);
    this.#executors.set(newcomer.info.id, newcomer);
  }
}
