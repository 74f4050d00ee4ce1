import { setTimeout as sleep } from 'node:timers/promises';
import type { ApplicationRecord, Job, MasterConsole, MasterObserver, ProcessRecord } from '@millrace/cluster';
import { MillraceError, redact, required } from '@millrace/common';
import type { ApplicationStatus, DriverStatus } from '@millrace/common/generated/cluster';
import type { Telemetry } from '@millrace/common/generated/telemetry';
import type { Accepted, LogPage, ProcessView } from '../api.js';
import type { Backend, JobFacts } from './backend.js';
import { Histories, type Origin, processKey } from './history.js';
import { logPage, positionOf } from './log-page.js';
import { tellProcessEvents } from './process-events.js';
import { jobSummary } from './views.js';

const LOG_TIMEOUT_MS = 10_000;
/** A refusal comes at once, whereas success is told only when the processes are gone. */
const REFUSAL_WAIT_MS = 100;

const jobIdOf = ({ id, spec }: ApplicationRecord): string => spec.driverId ?? id;
const originOf = ({ id, spec }: ApplicationRecord): Origin => ({ appId: id, attempt: spec.driverAttempt ?? 1 });

function summaryOf(driver: DriverStatus | undefined, applications: readonly ApplicationStatus[]): JobFacts['summary'] {
  const latest = applications.at(-1);
  const { name, state, reason, error, submittedAt, endedAt, id } = required(driver ?? latest, 'a job');
  const executors = applications.flatMap((app) => app.executors).filter((executor) => executor.state === 'RUNNING');
  const live = endedAt === undefined && latest?.endedAt === undefined ? latest : undefined;
  return {
    ...{ id: latest?.driverId ?? id, name, error, submittedAt, endedAt, lastFailure: driver?.lastFailure },
    deployMode: driver || latest?.driverId ? 'cluster' : 'client',
    // A driver whose application has no cores is waiting, as far as its user is concerned.
    state: live?.state ?? state,
    reason: reason ?? live?.reason,
    supervised: driver?.supervised ?? false,
    attempts: driver?.attempts ?? 1,
    applications: applications.map((app) => ({ id: app.id, name: app.name, state: app.state, reason: app.reason })),
    executors: executors.length,
    cores: executors.reduce((total, { cores }) => total + cores, 0),
  };
}

function launched({ id, workerId, cores, memoryBytes, started, ended }: ProcessRecord) {
  return {
    ...{ workerId, cores, memoryBytes, pid: started?.pid, startedAt: started?.at, log: started && id },
    ...{ reason: ended?.reason, error: ended?.error, endedAt: ended?.at },
    state: ended?.state ?? (started ? ('RUNNING' as const) : ('WAITING' as const)),
  };
}

function processesOf({ driver, applications }: Job): Omit<ProcessView, 'usage'>[] {
  const attempts = (driver?.attempts ?? []).map((process): Omit<ProcessView, 'usage'> => {
    const { attempt } = process.role;
    const id = processKey({ appId: '', attempt }, undefined);
    return { id, role: 'driver', label: `Driver, attempt ${attempt}`, attempt, ...launched(process) };
  });
  const clients = (driver ? [] : applications.slice(-1)).map(
    (app): Omit<ProcessView, 'usage'> => ({
      ...{ id: processKey(originOf(app), undefined), role: 'driver', label: 'Driver', attempt: originOf(app).attempt },
      ...{ state: app.ended?.state ?? 'RUNNING', reason: app.ended?.reason, error: app.ended?.error },
      ...{ pid: app.spec.driverPid, startedAt: app.submittedAt, endedAt: app.ended?.at },
    }),
  );
  const executors = applications.flatMap((app) =>
    Array.from(app.executors, ([executorId, process]): Omit<ProcessView, 'usage'> => {
      const origin = originOf(app);
      const label = `Executor ${executorId}${applications.length > 1 ? `, attempt ${origin.attempt}` : ''}`;
      return {
        id: processKey(origin, executorId),
        role: 'executor',
        label,
        attempt: origin.attempt,
        executorId,
        ...launched(process),
      };
    }),
  );
  return [...attempts, ...clients, ...executors];
}

/** The dashboard's view of a master. It is there before the master leads, and after. */
export class MasterBackend implements Backend, MasterObserver {
  /** `millrace://host:port`, once the master listens. */
  url = '';
  readonly #histories = new Histories();
  readonly #startedAt = Date.now();
  #console: MasterConsole | undefined;

  get isLeading(): boolean {
    return this.#console?.isOpen ?? false;
  }

  /** Throws unless the master leads. */
  get console(): MasterConsole {
    if (this.#console?.isOpen) return this.#console;
    throw new MillraceError('NOT_LEADER', 'This master does not lead the cluster.', { hint: 'Ask the one that does.' });
  }

  onLeading(console: MasterConsole): void {
    this.#console = console;
  }

  onReport(application: ApplicationRecord, report: Telemetry): void {
    const history = this.#histories.open(jobIdOf(application), Date.now());
    if (this.isLeading) tellProcessEvents(history, this.#find(application.id));
    // The master tells of a loss itself, and knows its cause better.
    const events = report.events.filter(({ kind }) => kind !== 'EXECUTOR_LOST');
    history.receive(originOf(application), { ...report, events }, Date.now());
  }

  verdictOn(application: ApplicationRecord): string | undefined {
    const history = this.#histories.find(jobIdOf(application));
    if (!history || !this.isLeading) return undefined;
    const { verdict } = jobSummary({ summary: this.#summaryOf(this.#find(application.id)), history }, Date.now());
    return verdict && redact(`${verdict.headline}. ${verdict.detail}`);
  }

  cluster(): ReturnType<Backend['cluster']> {
    const standing = { mode: 'cluster', url: this.url, startedAt: this.#startedAt } as const;
    if (!this.isLeading) return { ...standing, status: 'STANDBY', workers: [] };
    return { ...standing, status: 'ALIVE', workers: this.console.status().workers };
  }

  jobs(): JobFacts[] {
    if (!this.isLeading) return [];
    const { drivers, applications } = this.console.status();
    const byJob = new Map(drivers.map(({ id }) => [id, [] as ApplicationStatus[]]));
    for (const app of applications)
      byJob.set(app.driverId ?? app.id, [...(byJob.get(app.driverId ?? app.id) ?? []), app]);
    const driversById = new Map(drivers.map((driver) => [driver.id, driver]));
    return Array.from(byJob, ([id, own]) => ({
      summary: summaryOf(driversById.get(id), own),
      history: this.#histories.find(id),
    })).sort((a, b) => b.summary.submittedAt - a.summary.submittedAt);
  }

  job(id: string): ReturnType<Backend['job']> {
    const job = this.#find(id);
    const summary = this.#summaryOf(job);
    const history = this.#histories.open(summary.id, Date.now());
    tellProcessEvents(history, job);
    return { summary, history, processes: processesOf(job) };
  }

  log(id: string, log: string, cursor: string | undefined): Promise<LogPage> {
    const { driver, applications } = this.#find(id);
    const processes = [...(driver?.attempts ?? []), ...applications.flatMap((app) => [...app.executors.values()])];
    const process = processes.find((candidate) => candidate.id === log);
    if (!process) throw new MillraceError('NO_SUCH_LOG', `${id} has no log '${log}'.`);
    const from = positionOf(cursor);
    return logPage(
      this.console.readLog(process, from, AbortSignal.timeout(LOG_TIMEOUT_MS)),
      from,
      process.ended !== undefined,
    );
  }

  async end(id: string, how: 'stop' | 'kill'): Promise<Accepted> {
    const { driver, applications } = this.#find(id);
    const owner = required(driver ?? applications[0], 'a job');
    if (owner.ended) return { alreadyEnded: true };
    await Promise.race([this.console.commands[how]({ id: owner.id }), sleep(REFUSAL_WAIT_MS)]);
    return { alreadyEnded: false };
  }

  /** The whole job, even by the id of one of its applications. */
  #find(id: string): Job {
    const job = this.console.job(id);
    return job.driver ? this.console.job(job.driver.id) : job;
  }

  #summaryOf({ driver, applications }: Job): JobFacts['summary'] {
    const status = this.console.status((driver ?? applications[0])?.id);
    return summaryOf(status.drivers[0], status.applications);
  }
}
