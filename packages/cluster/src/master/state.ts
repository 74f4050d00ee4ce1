// What the master knows, as plain data, and the events and effects through which it meets the world.
import type {
  ApplicationSpec,
  Artifact,
  AttemptFailure,
  DriverExit,
  DriverSpec,
  Ending,
  FromApplication,
  FromWorker,
  Grant,
  ProcessExit,
  Replacement,
  ToApplication,
  ToWorker,
  Upgrade,
  UpgradePhase,
  WorkerSpec,
} from '@millrace/common/generated/cluster';
import { artifactsOf } from '../artifacts/transfer.js';

/** Names one link. The shell never uses a number twice. */
export type Peer = number;

export type MasterEvent =
  | { readonly kind: 'from-worker'; readonly peer: Peer; readonly message: FromWorker['message'] }
  | { readonly kind: 'from-application'; readonly peer: Peer; readonly message: FromApplication['message'] }
  | { readonly kind: 'disconnected'; readonly peer: Peer }
  | { readonly kind: 'submit'; readonly driverId: string; readonly spec: DriverSpec }
  | { readonly kind: 'replace'; readonly replacement: Replacement }
  | { readonly kind: 'kill'; readonly id: string }
  | { readonly kind: 'stop'; readonly id: string }
  | { readonly kind: 'exit-reported'; readonly exit: DriverExit }
  /** The first event of a master. */
  | { readonly kind: 'started' }
  /** Answers a `probe` effect, unless the address gave no answer at all. */
  | { readonly kind: 'probed'; readonly id: string; readonly listening: boolean }
  /** Due every `tickMs`. */
  | { readonly kind: 'tick' }
  /** These answer a `wake` effect. The id is a driver's or an application's. */
  | { readonly kind: 'pause-over'; readonly id: string }
  | { readonly kind: 'retirement-overdue'; readonly workerId: string; readonly id: string }
  | { readonly kind: 'upgrade-overdue'; readonly id: string; readonly upgradeId: string; readonly phase: UpgradePhase }
  | { readonly kind: 'stop-overdue'; readonly id: string };

/** The shell carries these out in order, once the state that they came from is stored. */
export type MasterEffect =
  | { readonly kind: 'to-worker'; readonly peer: Peer; readonly message: ToWorker['message'] }
  | { readonly kind: 'to-application'; readonly peer: Peer; readonly message: ToApplication['message'] }
  | { readonly kind: 'close'; readonly peer: Peer }
  | { readonly kind: 'wake'; readonly afterMs: number; readonly event: MasterEvent }
  /** Finds out whether anything listens at the address of a worker or an application. */
  | { readonly kind: 'probe'; readonly id: string; readonly address: string }
  | { readonly kind: 'log'; readonly level: 'info' | 'warn'; readonly message: string };

export interface Resources {
  readonly cores: number;
  readonly memoryBytes: number;
}

// A field of a record is replaced, never changed in place: that is how records.ts tells what must be stored again.

export interface WorkerRecord {
  readonly spec: WorkerSpec;
  /** Unset while it is awaited after a restart of the master, and once it is lost. */
  peer?: Peer | undefined;
  /** What holds its cores and memory: every process from its launch until the worker reports its exit. */
  readonly processes: Map<string, ProcessRecord>;
  /** Counted, not timed, so that neither a pause of the master nor a jump of its clock makes workers look silent. */
  silentTicks: number;
  /** It gets nothing new. Like `retiredBecause` this is not stored: the worker says it again to the next master. */
  draining?: boolean;
  lostBecause?: string | undefined;
}

export type Role =
  | { readonly kind: 'driver'; readonly driverId: string; readonly attempt: number }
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
  started?: { readonly pid: number; readonly at: number } | undefined;
  /** Set once it has been asked to hand its work over and go. */
  retiredBecause?: string | undefined;
  /** Set once it is to be killed. */
  killedBecause?: string | undefined;
  ended?: Ending | undefined;
}

export type ExecutorRecord = ProcessRecord<Extract<Role, { kind: 'executor' }>>;
export type AttemptRecord = ProcessRecord<Extract<Role, { kind: 'driver' }>>;

export interface DriverRecord {
  readonly id: string;
  /** What the next attempt runs. Only an upgrade changes it. */
  spec: DriverSpec;
  /** The latest one. */
  upgrade?: Upgrade | undefined;
  readonly submittedAt: number;
  /** The latest ones, oldest first. */
  readonly attempts: AttemptRecord[];
  /** Any but `NONE` rules a restart out. */
  request: 'NONE' | 'STOP' | 'KILL';
  /** When the attempts failed that still count against the limit. */
  failedAt: number[];
  /** Since an attempt last ran well. It sets the back-off. */
  failuresInARow: number;
  lastFailure?: AttemptFailure | undefined;
  /** Why it waits although a worker has room. It is worked out anew, and not stored. */
  heldBecause?: string | undefined;
  /** Set while no attempt may start. */
  pausedBecause?: string | undefined;
  ended?: Ending | undefined;
}

export interface ApplicationRecord {
  readonly id: string;
  readonly spec: ApplicationSpec;
  /** Unset while it is awaited after a restart of the master, and once it has ended. */
  peer?: Peer | undefined;
  /** While it is awaited: ticks since its address last took a connection. */
  silentTicks: number;
  readonly submittedAt: number;
  /** By executor id: all that hold resources, and the latest that have ended. */
  readonly executors: Map<string, ExecutorRecord>;
  nextExecutor: number;
  /** Failures in a row. Executors that were launched together and died together count once. */
  failedRounds: number;
  /** Set while no executor may start. */
  pausedBecause?: string | undefined;
  /** Its client-mode driver has been asked to stop, and the result is not yet known. */
  stopping: boolean;
  /** What the driver was last told. */
  grant?: Grant | undefined;
  ended?: Ending | undefined;
}

/** Each map is in order of arrival. */
export interface ClusterState {
  /** Lasts as long as the records do, so a worker that names it holds nothing that the master has not heard of. */
  readonly clusterId: string;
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

export function emptyState(clusterId: string): ClusterState {
  return { clusterId, workers: new Map(), drivers: new Map(), applications: new Map() };
}

/** The attempt that runs, or is about to. */
export function liveAttempt({ attempts }: DriverRecord): AttemptRecord | undefined {
  const last = attempts.at(-1);
  return last?.ended ? undefined : last;
}

/** The number of a process that checks new code for an upgrade. It is not among its driver's attempts. */
export const CHECK_ATTEMPT = 0;

export function isUpgrading(driver: DriverRecord): driver is DriverRecord & { upgrade: Upgrade } {
  return ['CHECKING', 'DRAINING', 'TRYING', 'ROLLING_BACK'].includes(driver.upgrade?.phase ?? '');
}

export const attemptCount = ({ attempts }: DriverRecord): number => attempts.at(-1)?.role.attempt ?? 0;

export function applicationsOf(state: ClusterState, driverId: string): ApplicationRecord[] {
  return [...state.applications.values()].filter(({ spec }) => spec.driverId === driverId);
}

/** Starts nothing for a driver or an application for a while. A pause that is under way stands. */
export function pause(step: Step, job: DriverRecord | ApplicationRecord, afterMs: number, because: string): void {
  if (afterMs === 0 || job.pausedBecause !== undefined) return;
  job.pausedBecause = because;
  step.emit({ kind: 'wake', afterMs, event: { kind: 'pause-over', id: job.id } });
}

/** Forgets the oldest of the records that are over, beyond `keep` of them. */
export function forgetOldest<T>(records: Map<string, T>, isOver: (record: T) => unknown, keep: number): void {
  if (records.size <= keep) return;
  const over = [...records].filter(([, record]) => isOver(record));
  for (const [id] of over.slice(0, Math.max(0, over.length - keep))) records.delete(id);
}

/** What a process of a job that has not ended could still need. */
export function artifactsInUse({ drivers, applications }: ClusterState): Artifact[] {
  const specs = [...drivers.values(), ...applications.values()].flatMap(({ ended, spec }) => (ended ? [] : [spec]));
  const upgrades = [...drivers.values()].filter(isUpgrading).flatMap(({ upgrade }) => [upgrade.from, upgrade.to]);
  return [...specs, ...upgrades].flatMap((spec) => artifactsOf(spec?.program));
}
