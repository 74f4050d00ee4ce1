// The master's side of the dashboard. Telemetry passes by the state machine and the records: it decides nothing.
import type {
  ClusterStatus,
  FromApplication,
  LogChunk,
  LogPosition,
  ToApplication,
} from '@millrace/common/generated/cluster';
import type { Telemetry } from '@millrace/common/generated/telemetry';
import type { Link } from '@millrace/rpc';
import { commandHandlers } from './commands.js';
import { relayProcess } from './log-relay.js';
import type { MasterShell } from './shell.js';
import type { ApplicationRecord, ClusterState, ProcessRecord } from './state.js';
import { clusterStatus, findJob, type Job } from './status.js';

export type { ApplicationRecord, Job, ProcessRecord };

/** Whoever shows the cluster to people. */
export interface MasterObserver {
  /** The master leads from now on, for as long as the console is open. */
  onLeading(console: MasterConsole): void;
  onReport(application: ApplicationRecord, report: Telemetry): void;
  /** Whether the application's streams keep up, in words. */
  verdictOn(application: ApplicationRecord): string | undefined;
}

/** What an observer may read and do. */
export class MasterConsole {
  readonly commands: ReturnType<typeof commandHandlers>;
  readonly #shell: MasterShell;
  readonly #observer: MasterObserver | undefined;

  constructor(shell: MasterShell, observer: MasterObserver | undefined) {
    const commands = commandHandlers(shell);
    this.#shell = shell;
    this.#observer = observer;
    this.commands = {
      ...commands,
      getStatus: async (request) => this.#withVerdicts(await commands.getStatus(request)),
    };
    observer?.onLeading(this);
  }

  get isOpen(): boolean {
    return !this.#shell.isClosed;
  }

  /** Not to be changed. */
  get state(): ClusterState {
    return this.#shell.state;
  }

  status(id?: string): ClusterStatus {
    return clusterStatus(this.state, id);
  }

  /** Throws `UNKNOWN_ID`. */
  job(id: string): Job {
    return findJob(this.state, id);
  }

  /** About how long ago the worker was last heard. */
  silenceOf(workerId: string): number {
    return Math.round((this.state.workers.get(workerId)?.silentTicks ?? 0) * this.#shell.tickMs);
  }

  /** What the process has written so far. */
  readLog(process: ProcessRecord, from: LogPosition, signal: AbortSignal): AsyncIterable<LogChunk> {
    return relayProcess({ shell: this.#shell, follow: false, signal }, process, from);
  }

  /** The same link, with its telemetry taken out. */
  tap(link: Link<ToApplication, FromApplication>): Link<ToApplication, FromApplication> {
    return {
      send: (message) => link.send(message),
      close: () => link.close(),
      listen: (listener) =>
        link.listen({
          onClose: (error) => listener.onClose(error),
          onMessage: (received) => {
            if (received.message?.$case !== 'telemetry') return listener.onMessage(received);
            const { appId, report } = received.message.value;
            const application = this.state.applications.get(appId);
            if (report && application && !application.ended) this.#observer?.onReport(application, report);
          },
        }),
    };
  }

  #withVerdicts(status: ClusterStatus): ClusterStatus {
    for (const shown of status.applications) {
      const application = this.state.applications.get(shown.id);
      if (application && !application.ended) shown.verdict = this.#observer?.verdictOn(application);
    }
    return status;
  }
}
