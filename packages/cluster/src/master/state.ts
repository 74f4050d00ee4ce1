// What the master knows, as plain data, and the events and effects through which it meets the world.
import type {
  ApplicationSpec,
  DriverSpec,
  FromApplication,
  FromWorker,
  Grant,
  ProcessExit,
  ToApplication,
  ToWorker,
  WorkerSpec,
} from '@millrace/common/generated/cluster';
import type { ErrorInfo } from '@millrace/common/generated/common';

/** Names one link. The shell never uses a number twice. */
export type Peer = number;

export type MasterEvent =
  | { readonly kind: 'from-worker'; readonly peer: Peer; readonly message: FromWorker['message'] }
  | { readonly kind: 'from-application'; readonly peer: Peer; readonly message: FromApplication['message'] }
  | { readonly kind: 'disconnected'; readonly peer: Peer }
  | { readonly kind: 'submit'; readonly driverId: string; readonly spec: DriverSpec }
  | { readonly kind: 'kill'; readonly id: string }
  /** Due every `tickMs`. */
  | { readonly kind: 'tick' }
  /** Answers a `wake` effect. */
  | { readonly kind: 'back-off-over'; readonly appId: string };

/** The shell carries these out in order. */
export type MasterEffect =
  | { readonly kind: 'to-worker'; readonly peer: Peer; readonly message: ToWorker['message'] }
  | { readonly kind: 'to-application'; readonly peer: Peer; readonly message: ToApplication['message'] }
  | { readonly kind: 'close'; readonly peer: Peer }
  | { readonly kind: 'wake'; readonly afterMs: number; readonly event: MasterEvent }
  | { readonly kind: 'log'; readonly level: 'info' | 'warn'; readonly message: string };

export interface Resources {
  readonly cores: number;
  readonly memoryBytes: number;
}

export interface Ending {
  readonly state: 'FINISHED' | 'FAILED' | 'KILLED';
  readonly at: number;
  readonly reason: string;
  readonly exitCode?: number | undefined;
  readonly error?: ErrorInfo | undefined;
}

export interface WorkerRecord {
  readonly spec: WorkerSpec;
  readonly peer: Peer;
  /** What holds its cores and memory: every process from its launch until the worker reports its exit. */
  readonly processes: Map<string, ProcessRecord>;
  /** Counted, not timed, so that neither a pause of the master nor a jump of its clock makes workers look silent. */
  silentTicks: number;
  lostBecause?: string;
}

export type Role =
  | { readonly kind: 'driver'; readonly driverId: string }
  | {
      readonly kind: 'executor';
      readonly appId: string;
      readonly executorId: string;
      /** The application's `failedRounds` at the launch. */
      readonly round: number;
    };

export interface ProcessRecord<R extends Role = Role> extends Resources {
  readonly id: string;
  readonly role: R;
  readonly workerId: string;
  started?: { readonly pid: number; readonly at: number };
  /** Set once the worker has been told to kill it. */
  killedBecause?: string;
  ended?: Ending;
}

export type ExecutorRecord = ProcessRecord<Extract<Role, { kind: 'executor' }>>;

export interface DriverRecord {
  readonly id: string;
  readonly spec: DriverSpec;
  readonly submittedAt: number;
  /** Unset while it waits. */
  process?: ProcessRecord;
  ended?: Ending;
}

export interface ApplicationRecord {
  readonly id: string;
  readonly spec: ApplicationSpec;
  readonly peer: Peer;
  readonly submittedAt: number;
  /** By executor id: all that hold resources, and the latest that have ended. */
  readonly executors: Map<string, ExecutorRecord>;
  nextExecutor: number;
  /** Failures in a row. Executors that were launched together and died together count once. */
  failedRounds: number;
  backingOff: boolean;
  /** What the driver was last told. */
  grant?: Grant;
  ended?: Ending;
}

/** Each map is in order of arrival. */
export interface ClusterState {
  readonly workers: Map<string, WorkerRecord>;
  readonly drivers: Map<string, DriverRecord>;
  readonly applications: Map<string, ApplicationRecord>;
}

/** What a transition works with. */
export interface Step {
  readonly state: ClusterState;
  readonly now: number;
  emit(effect: MasterEffect): void;
}

/** How a process went: by its worker's report, or with its worker. */
export type Departure = Omit<ProcessExit, 'processId'> & { readonly withWorker?: boolean };

/** Forgets the oldest of the records that are over, beyond `keep` of them. */
export function forgetOldest<T>(records: Map<string, T>, isOver: (record: T) => unknown, keep: number): void {
  if (records.size <= keep) return;
  const over = [...records].filter(([, record]) => isOver(record));
  for (const [id] of over.slice(0, Math.max(0, over.length - keep))) records.delete(id);
}
