import type { ExecutorInfo, Peers, Release, TaskSpec, ToDriver, ToExecutor } from '@millrace/common/generated/executor';
import { MAX_LAUNCH_PART_BYTES, type PackedCode } from '@millrace/dataflow';
import type { Link } from '@millrace/rpc';

export type ExecutorLink = Link<ToExecutor, ToDriver>;

/**
 * How long a release, or news of peers, waits for a launch or for more of its kind. A message of its own wakes the
 * executor and its threads, and a large cluster's executors all join within moments.
 */
const NEWS_WAIT_MS = 20;

/** The driver's end of one executor. It remembers what the executor has been sent, so that nothing goes twice. */
export class AttachedExecutor {
  readonly info: ExecutorInfo;
  /**
   * Heartbeat intervals since its last message. They are counted rather than timed, because a driver that user code
   * has kept busy must not blame its executors for the silence.
   */
  silentBeats = 0;
  /** It is to be let go, so nothing should settle on it. */
  retiring = false;
  readonly #link: ExecutorLink;
  readonly #broadcasts = new Set<string>();
  readonly #releases: Release[] = [];
  #peers: Peers | undefined;
  #newsTimer: NodeJS.Timeout | undefined;
  #lastCode: WeakRef<PackedCode> | undefined;

  constructor(info: ExecutorInfo, link: ExecutorLink) {
    this.info = info;
    this.#link = link;
  }

  send(message: NonNullable<ToExecutor['message']>): void {
    this.#sendNews();
    this.#link.send({ message });
  }

  launch(code: PackedCode, tasks: TaskSpec[]): void {
    // One message could not carry them all.
    if (tasks.length > 1 && tasks.reduce((bytes, { plan }) => bytes + plan.length, 0) > MAX_LAUNCH_PART_BYTES) {
      for (const task of tasks) this.launch(code, [task]);
      return;
    }
    this.#sendBroadcasts(code);
    const known = this.#lastCode?.deref() === code;
    this.#lastCode = new WeakRef(code);
    const releases = this.#releases.splice(0);
    this.send({ $case: 'launch', value: { code: known ? undefined : code.bytes, tasks, releases } });
  }

  startDaemon(id: number, code: PackedCode): void {
    this.#sendBroadcasts(code);
    this.send({ $case: 'startDaemon', value: { id, data: code.bytes } });
  }

  release(release: Release): void {
    for (const group of release.blocks) this.#broadcasts.delete(group);
    this.#releases.push(release);
    this.#sendNewsSoon();
  }

  peerJoined(peer: ExecutorInfo): void {
    this.#peerNews().joined.push(peer);
  }

  peerLeft(id: string): void {
    this.#peerNews().left.push(id);
  }

  /** The executor exits when it hears this. */
  close(): void {
    this.#link.close();
  }

  #peerNews(): Peers {
    this.#sendNewsSoon();
    this.#peers ??= { joined: [], left: [] };
    return this.#peers;
  }

  #sendNewsSoon(): void {
    this.#newsTimer ??= setTimeout(() => {
      this.#newsTimer = undefined;
      this.#sendNews();
    }, NEWS_WAIT_MS).unref();
  }

  /** It must not be overtaken by a later message, which may name the new peer, or store the same block again. */
  #sendNews(): void {
    if (this.#peers) this.#link.send({ message: { $case: 'peers', value: this.#peers } });
    this.#peers = undefined;
    for (const value of this.#releases.splice(0)) this.#link.send({ message: { $case: 'release', value } });
  }

  #sendBroadcasts({ broadcasts }: PackedCode): void {
    for (const { ref, blocks } of broadcasts) {
      if (this.#broadcasts.has(ref.group)) continue;
      this.#broadcasts.add(ref.group);
      for (const block of blocks) this.send({ $case: 'putBlock', value: block });
    }
  }
}
