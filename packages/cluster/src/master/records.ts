// The master's state as a map from keys to the messages of proto/recovery.proto, and back.
import { errorMessage, MillraceError, required } from '@millrace/common';
import {
  StoredApplication,
  StoredDriver,
  StoredMaster,
  StoredProcess,
  StoredWorker,
} from '@millrace/common/generated/recovery';
import {
  type AttemptRecord,
  CHECK_ATTEMPT,
  type ClusterState,
  type ExecutorRecord,
  emptyState,
  type ProcessRecord,
  type Role,
} from './state.js';

const FORMAT = 1;

export interface RecordChange {
  readonly key: string;
  /** Unset to remove the key. */
  readonly value?: Uint8Array | undefined;
}

/** A durable map that one master at a time may write. */
export interface RecordStore {
  /** What it held when this master took it over. */
  readonly entries: ReadonlyMap<string, Uint8Array>;
  /** All or none, in the order of the calls. Once it resolves, every later master sees them. After a failure, all fail. */
  write(changes: readonly RecordChange[]): Promise<void>;
  /** Rejects if another master has taken over. */
  check(): Promise<void>;
  close(): Promise<void>;
}

interface Codec<T> {
  encode(message: T): { finish(): Uint8Array };
  decode(bytes: Uint8Array): T;
}

type Visit = <T extends object>(key: string, codec: Codec<T>, message: T) => void;

function visitRecords({ clusterId, workers, drivers, applications }: ClusterState, visit: Visit): void {
  const visitProcesses = (processes: Iterable<ProcessRecord>): void => {
    for (const { id, role, workerId, cores, memoryBytes, started, killedBecause, ended } of processes) {
      const owner = role.kind === 'driver' ? { driver: role } : { executor: role };
      visit(`process/${id}`, StoredProcess, {
        id,
        ...owner,
        workerId,
        cores,
        memoryBytes,
        started,
        killedBecause,
        ended,
      });
    }
  };
  visit('master', StoredMaster, { format: FORMAT, clusterId });
  for (const { spec, lostBecause, processes } of workers.values()) {
    visit(`worker/${spec.id}`, StoredWorker, { spec, lostBecause });
    // A process may outlast the record of its driver or application.
    visitProcesses(processes.values());
  }
  for (const driver of drivers.values()) {
    const { id, spec, submittedAt, request, failedAt, failuresInARow, lastFailure, ended, upgrade } = driver;
    visit(`driver/${id}`, StoredDriver, {
      id,
      spec,
      submittedAt,
      request,
      failedAt,
      failuresInARow,
      lastFailure,
      upgrade,
      ended,
    });
    visitProcesses(driver.attempts);
  }
  for (const {
    id,
    spec,
    submittedAt,
    nextExecutor,
    failedRounds,
    stopping,
    ended,
    executors,
  } of applications.values()) {
    visit(`application/${id}`, StoredApplication, {
      id,
      spec,
      submittedAt,
      nextExecutor,
      failedRounds,
      stopping,
      ended,
    });
    visitProcesses(executors.values());
  }
}

function decodeRecord<T>(key: string, bytes: Uint8Array, codec: Codec<T>, isWhole: (message: T) => unknown): T {
  try {
    const message = codec.decode(bytes);
    if (!isWhole(message)) throw new Error('a part of it is missing');
    return message;
  } catch (cause) {
    throw new MillraceError('DAMAGED_FILE', `The master's record '${key}' is damaged: ${errorMessage(cause)}.`, {
      hint: 'Running jobs go on. Given an empty --recovery-dir or etcd.prefix, a master adopts what runs.',
    });
  }
}

/** Keeps a store in step with the state. It finds the changes itself, so no transition can forget to name one. */
export class Records {
  readonly #store: RecordStore;
  /** The fields of each record as last written. */
  #written: Map<string, unknown[]>;

  constructor(store: RecordStore) {
    this.#store = store;
    this.#written = new Map(Array.from(store.entries.keys(), (key) => [key, []]));
  }

  /** The state as it was last saved, with every worker and application awaited. Undefined for a new store. */
  restore(): ClusterState | undefined {
    return Records.decode(this.#store.entries);
  }

  static decode(entries: RecordStore['entries']): ClusterState | undefined {
    const all = <T>(prefix: string, codec: Codec<T>, isWhole: (message: T) => unknown = () => true): T[] =>
      [...entries].flatMap(([key, bytes]) =>
        key.startsWith(prefix) ? [decodeRecord(key, bytes, codec, isWhole)] : [],
      );
    const hasSpec = ({ spec }: { spec?: unknown }): unknown => spec;
    const byArrival = (a: { submittedAt: number }, b: { submittedAt: number }): number => a.submittedAt - b.submittedAt;
    const [master] = all('master', StoredMaster);
    if (!master) return undefined;
    if (master.format !== FORMAT) {
      const message = `The master's records have format ${master.format}, and this release reads ${FORMAT}.`;
      throw new MillraceError('UNKNOWN_FORMAT', message, { hint: 'Use the release that wrote them, or a later one.' });
    }
    const state = emptyState(master.clusterId);
    for (const stored of all('worker/', StoredWorker, hasSpec)) {
      const spec = required(stored.spec, "a worker's spec");
      state.workers.set(spec.id, { ...stored, spec, processes: new Map(), silentTicks: 0 });
    }
    for (const stored of all('driver/', StoredDriver, hasSpec).sort(byArrival)) {
      state.drivers.set(stored.id, { ...stored, spec: required(stored.spec, stored.id), attempts: [] });
    }
    for (const stored of all('application/', StoredApplication, hasSpec).sort(byArrival)) {
      const spec = required(stored.spec, stored.id);
      state.applications.set(stored.id, { ...stored, spec, executors: new Map(), silentTicks: 0 });
    }
    const ordinal = ({ driver, executor }: StoredProcess): number => driver?.attempt ?? Number(executor?.executorId);
    const processes = all('process/', StoredProcess, ({ driver, executor }) => driver ?? executor);
    for (const stored of processes.sort((a, b) => ordinal(a) - ordinal(b))) restoreProcess(state, stored);
    return state;
  }

  /** Resolves once what has changed since the last call is durable. */
  async save(state: ClusterState): Promise<void> {
    const changes: RecordChange[] = [];
    const current = new Map<string, unknown[]>();
    visitRecords(state, (key, codec, message) => {
      if (current.has(key)) return;
      const [fields, before] = [Object.values(message), this.#written.get(key)];
      current.set(key, fields);
      if (fields.some((field, at) => field !== before?.[at]))
        changes.push({ key, value: codec.encode(message).finish() });
    });
    for (const key of this.#written.keys()) if (!current.has(key)) changes.push({ key });
    this.#written = current;
    if (changes.length > 0) await this.#store.write(changes);
  }

  check(): Promise<void> {
    return this.#store.check();
  }

  close(): Promise<void> {
    return this.#store.close();
  }
}

function restoreProcess(state: ClusterState, { driver, executor, ...rest }: StoredProcess): void {
  const role: Role = driver ? { kind: 'driver', ...driver } : { kind: 'executor', ...required(executor, rest.id) };
  const process: ProcessRecord = { ...rest, role };
  if (!process.ended) state.workers.get(process.workerId)?.processes.set(process.id, process);
  if (driver?.attempt === CHECK_ATTEMPT) return;
  if (role.kind === 'driver') state.drivers.get(role.driverId)?.attempts.push(process as AttemptRecord);
  else state.applications.get(role.appId)?.executors.set(role.executorId, process as ExecutorRecord);
}
