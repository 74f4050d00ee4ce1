import type { BadRecordLog, Consumer, Node, PackedCode, Shuffle } from '@millrace/dataflow';
import type { Outputs } from './outputs.js';
import type { SchedulerOptions } from './protocol.js';
import type { Slot } from './slots.js';
import { type Resident, type Survey, survey, type Wish } from './survey.js';

export interface ActiveJob {
  readonly id: number;
  readonly partitions: readonly number[];
  /** By partition. */
  readonly results: Map<number, Uint8Array>;
  readonly maxResultBytes: number;
  resultBytes: number;
  /** Groups that the job has needed. They are not freed while it runs. */
  readonly groups: Set<string>;
}

export type Goal =
  { readonly kind: 'result'; readonly job: ActiveJob } | { readonly kind: 'shuffle'; readonly shuffle: Shuffle };

export interface Code {
  readonly packed: PackedCode;
  /** Each node's place in the code, in order. */
  readonly computes: ReadonlyMap<Node<unknown>, number>;
}

/** A task that an executor is running. */
export interface Attempt {
  readonly id: number;
  readonly stage: Stage;
  readonly partition: number;
  readonly slot: Slot;
  readonly code: Code;
  readonly resident: Resident | undefined;
  readonly startedAtMs: number;
  /** Whether it was started to overtake a slow attempt. */
  readonly isCopy: boolean;
  /** Whether a copy of it has been started. It gets only one. */
  copied: boolean;
  /** Set once the executor has been told to kill it. Its outcome no longer counts. */
  abandoned: boolean;
}

/** What has happened to the attempts at one partition. */
export interface History {
  launched: number;
  failures: number;
  losses: number;
  lastFailure?: { readonly executorId: string; readonly message: string };
}

/** The tasks that compute one node, up to the shuffles before it. */
export class Stage {
  readonly name: string;
  readonly node: Node<unknown>;
  readonly goal: Goal;
  readonly badRecords: BadRecordLog | undefined;
  /** Of the attempts that succeeded. */
  readonly durationsMs: number[] = [];
  /** The jobs that wait for it. */
  readonly jobs = new Set<ActiveJob>();
  readonly running = new Set<Attempt>();
  /** Partitions that could be launched now. It is empty while the stage waits for a shuffle. */
  launchable = new Map<number, Wish>();
  /** When a task of this stage was last launched, or first could be. */
  lastProgressMs: number | undefined;
  code: Code | undefined;
  readonly #consumer: Consumer<never, unknown>;
  readonly #histories = new Map<number, History>();

  constructor(
    name: string,
    node: Node<unknown>,
    consumer: Consumer<never, unknown>,
    goal: Goal,
    badRecords: BadRecordLog | undefined,
  ) {
    this.name = name;
    this.node = node;
    this.goal = goal;
    this.badRecords = badRecords;
    this.#consumer = consumer;
  }

  history(partition: number): History {
    const history = this.#histories.get(partition) ?? { launched: 0, failures: 0, losses: 0 };
    this.#histories.set(partition, history);
    return history;
  }

  /** Works out what is left to launch and what that needs, and serializes the closures that it would run. */
  refresh(outputs: Outputs, pack: SchedulerOptions['pack']): Survey {
    const running = new Set([...this.running].map(({ partition }) => partition));
    const waiting = this.#unfinished(outputs).filter((partition) => !running.has(partition));
    const found = survey(this.node, waiting, outputs);
    // A cached partition needs no code. If it is lost, its lineage is needed after all, and the code is packed again.
    const nodes = [...found.nodes];
    if (!this.code || nodes.some((node) => !this.code?.computes.has(node))) {
      const packed = pack({
        computes: nodes.map((node) => node.compute),
        consumer: this.#consumer,
        badRecordLimits: this.badRecords?.limits,
      });
      this.code = { packed, computes: new Map(nodes.map((node, index) => [node, index])) };
    }
    for (const { ref } of this.code.packed.broadcasts) found.groups.add(ref.group);
    this.launchable = found.missing.size === 0 ? found.wishes : new Map();
    if (this.launchable.size === 0) this.lastProgressMs = undefined;
    return found;
  }

  #unfinished(outputs: Outputs): number[] {
    const { goal } = this;
    if (goal.kind === 'result') return goal.job.partitions.filter((partition) => !goal.job.results.has(partition));
    const all = Array.from({ length: this.node.partitions }, (_, partition) => partition);
    return all.filter((partition) => !outputs.has(goal.shuffle.group, partition));
  }
}
