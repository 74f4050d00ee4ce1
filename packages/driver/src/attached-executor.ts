import type { ExecutorInfo, Release, TaskSpec, ToDriver, ToExecutor } from '@millrace/common/generated/executor';
import type { PackedCode } from '@millrace/dataflow';
import type { Link } from '@millrace/rpc';

export type ExecutorLink = Link<ToExecutor, ToDriver>;

/** How long a release waits for a launch to travel with. A message of its own wakes the executor and its threads. */
const RELEASE_WAIT_MS = 20;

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
  #releaseTimer: NodeJS.Timeout | undefined;
  #lastCode: WeakRef<PackedCode> | undefined;

  constructor(info: ExecutorInfo, link: ExecutorLink) {
    this.info = info;
    this.#link = link;
  }

  send(message: NonNullable<ToExecutor['message']>): void {
    this.#sendReleases();
    this.#link.send({ message });
  }

  launch(code: PackedCode, tasks: TaskSpec[]): void {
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
    this.#releaseTimer ??= setTimeout(() => {
      this.#releaseTimer = undefined;
      this.#sendReleases();
    }, RELEASE_WAIT_MS).unref();
  }

  /** The executor exits when it hears this. */
  close(): void {
    this.#link.close();
  }

  /** They must not be overtaken by a later message, which may store the same block again. */
  #sendReleases(): void {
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
