// How many cores each driver and application may take, by its queue. Changes nothing.
import { DEFAULT_QUEUE, type Queues } from '@millrace/common';
import { activeExecutors, grantedCores, type Offer } from './placement.js';
import {
  type ApplicationRecord,
  type ClusterState,
  type DriverRecord,
  type ExecutorRecord,
  liveAttempt,
} from './state.js';

type Job = DriverRecord | ApplicationRecord;

interface Account {
  /** In cores. */
  readonly guaranteed: number;
  readonly max: number;
  used: number;
  /** What its jobs could use beyond that. */
  wanted: number;
}

const sum = (values: readonly number[]): number => values.reduce((a, b) => a + b, 0);
const executorCoresOf = ({ spec }: Job): number => Number(spec.conf['executor.cores'] ?? 1);
const owedTo = ({ guaranteed, used, wanted }: Account): number => Math.max(0, Math.min(wanted, guaranteed - used));

/** A job whose queue has since been removed from the master's settings runs on in the default one. */
const queueOf = ({ spec }: Job, queues: Queues): string =>
  queues.has(spec.conf.queue ?? '') ? (spec.conf.queue as string) : DEFAULT_QUEUE;

/**
 * The queues' standing at one moment. A queue may borrow what others leave idle, up to its maximum, and gives it back
 * when they want it. A driver's cores count as its queue's.
 */
export class Shares {
  readonly #queues: Queues;
  readonly #accounts = new Map<string, Account>();
  /** Drivers that run, or pause with their room kept, and have no executor yet. One executor's cores are kept for each. */
  readonly #unserved: Set<DriverRecord>;
  readonly #applications: ApplicationRecord[];
  readonly #free: number;
  /** Held by executors that are on their way out. */
  readonly #leaving: number;

  constructor(state: ClusterState, queues: Queues, offers: readonly Offer[], pausing: readonly DriverRecord[]) {
    const workers = offers.map(({ worker }) => worker);
    const total = sum(workers.map(({ spec }) => spec.cores));
    const processes = workers.flatMap((worker) => [...worker.processes.values()]);
    this.#queues = queues;
    this.#unserved = new Set(pausing);
    this.#free = sum(offers.map(({ cores }) => cores));
    this.#leaving = sum(
      processes.map(({ cores, killedBecause, retiredBecause }) =>
        (killedBecause ?? retiredBecause) === undefined ? 0 : cores,
      ),
    );
    this.#applications = [...state.applications.values()].filter((app) => !app.ended);
    for (const [name, { guaranteed, max }] of queues) {
      const cores = (percent: number): number => Math.floor((percent * total) / 100);
      this.#accounts.set(name, { guaranteed: cores(guaranteed), max: Math.max(1, cores(max)), used: 0, wanted: 0 });
    }
    // What no worker could ever hold is no reason to take cores from anyone.
    const fitsSomewhere = (cores: number, bytes: number): boolean =>
      workers.some(({ spec }) => spec.cores >= cores && spec.memoryBytes >= bytes);
    const withApplication = new Set(this.#applications.map(({ spec }) => spec.driverId));
    const served = new Set(this.#applications.filter((app) => grantedCores(app) > 0).map(({ spec }) => spec.driverId));
    for (const driver of state.drivers.values()) {
      if (driver.ended) continue;
      const [account, { cores, memoryBytes }] = [this.#accountOf(driver), driver.spec];
      const isLive = liveAttempt(driver) !== undefined || pausing.includes(driver);
      if (isLive) account.used += cores;
      if (isLive && !served.has(driver.id)) this.#unserved.add(driver);
      if (!withApplication.has(driver.id) && fitsSomewhere(cores, memoryBytes))
        account.wanted += (isLive ? 0 : cores) + executorCoresOf(driver);
    }
    for (const app of this.#applications) {
      const [account, granted] = [this.#accountOf(app), grantedCores(app)];
      const { executorCores: unit = 1, executorMemoryBytes, maxCores = total } = app.spec;
      const room = Math.min(maxCores - granted, account.guaranteed);
      account.used += granted;
      if (fitsSomewhere(unit, executorMemoryBytes)) account.wanted += Math.max(0, Math.floor(room / unit) * unit);
    }
  }

  /** The most cores that the application may add now. */
  allowance(app: ApplicationRecord): number {
    const keptForOthers = this.#keptFor((driver) => driver.id !== app.spec.driverId);
    const isUnserved = [...this.#unserved].some(({ id }) => id === app.spec.driverId);
    // Where too little is left for all that are unserved, the first to come must still get its own.
    const spare = Math.max(this.#free - keptForOthers, isUnserved ? (app.spec.executorCores ?? 1) : 0);
    return Math.min(spare, this.#headroom(this.#accountOf(app), this.#free));
  }

  /** Why the driver may not start, although a worker has room for it. */
  objectionTo(driver: DriverRecord): string | undefined {
    const account = this.#accountOf(driver);
    const need = driver.spec.cores + executorCoresOf(driver);
    const soonFree = this.#free + this.#leaving;
    const keptInQueue = this.#keptFor((other) => this.#accountOf(other) === account);
    const spare = Math.max(0, soonFree - this.#keptFor(() => true));
    if (spare < need) return `it and its first executor need ${need} cores, and the cluster can spare ${spare}`;
    return this.#headroom(account, soonFree) - keptInQueue < need ? this.limitOn(driver) : undefined;
  }

  /** Says what holds the job's queue back. */
  limitOn(job: Job): string {
    const account = this.#accountOf(job);
    const { max, used } = account;
    if (max - used <= this.#free - this.#owedBeside(account) - this.#keptFor(() => true)) {
      return `the queue '${queueOf(job, this.#queues)}' may use at most ${max} ${max === 1 ? 'core' : 'cores'}, and uses ${used}`;
    }
    return 'the free cores are kept for another queue, or for a driver that has no executor yet';
  }

  /** Borrowed executors that must go so that every queue can have its guarantee, the newest application's first. */
  toReclaim(): { readonly app: ApplicationRecord; readonly executor: ExecutorRecord }[] {
    let lacking = this.#owedBeside(undefined) - this.#free - this.#leaving;
    const borrowed = new Map(
      [...this.#accounts.values()].map((account) => [account, account.used - account.guaranteed]),
    );
    const chosen = [];
    for (const app of lacking > 0 ? this.#applications.toReversed() : []) {
      const account = this.#accountOf(app);
      for (const executor of activeExecutors(app).reverse()) {
        const excess = borrowed.get(account) ?? 0;
        if (lacking <= 0 || excess <= 0) break;
        borrowed.set(account, excess - executor.cores);
        lacking -= executor.cores;
        chosen.push({ app, executor });
      }
    }
    return chosen;
  }

  #accountOf(job: Job): Account {
    return this.#accounts.get(queueOf(job, this.#queues)) as Account;
  }

  #keptFor(matches: (driver: DriverRecord) => boolean): number {
    return sum([...this.#unserved].filter(matches).map(executorCoresOf));
  }

  #owedBeside(own: Account | undefined): number {
    return sum([...this.#accounts.values()].filter((account) => account !== own).map(owedTo));
  }

  #headroom(account: Account, free: number): number {
    const { guaranteed, max, used } = account;
    return Math.min(max - used, Math.max(guaranteed - used, free - this.#owedBeside(account)));
  }
}
