import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  createLogger,
  deferred,
  errorMessage,
  fromErrorInfo,
  MillraceError,
  PROVEN_CHANNEL,
  unreachable,
} from '@millrace/common';
import type { ApplicationSpec, FromApplication, Grant, ToApplication } from '@millrace/common/generated/cluster';
import type { Telemetry } from '@millrace/common/generated/telemetry';
import type { Link } from '@millrace/rpc';
import { connectToMaster, isMasterAway, type MasterClient, retryDelayMs } from './connect.js';
import { afterListeningFor } from './patience.js';

const REGISTER_TIMEOUT_MS = 10_000;
const FINISH_TIMEOUT_MS = 2000;

const log = createLogger('application');

export interface MembershipOptions {
  readonly addresses: readonly string[];
  /** Whether to wait for a master even before one has accepted the application. */
  readonly patient: boolean;
  /** Uploads what this master lacks, and describes the application. */
  prepare(master: MasterClient['call']): Promise<ApplicationSpec>;
  onGrant(grant: Grant): void;
  onRetire(executorId: string): void;
  onExecutorLost(executorId: string, reason: string): void;
  onEnded(error: MillraceError): void;
}

/** An application's tie to whichever master there is. Without one it runs on with the executors that it has. */
export class Membership {
  readonly #options: MembershipOptions;
  readonly #accepted = deferred<string>();
  /** Executors that were given up, until a master confirms their end. */
  readonly #dropped = new Map<string, string>();
  #id: string | undefined;
  #client: MasterClient | undefined;
  #session: { readonly link: Link<FromApplication, ToApplication>; readonly closed: Promise<unknown> } | undefined;
  #nextExecutor = 0;
  #failures = 0;
  #holdsProcess = true;
  #over = false;
  #stopping = false;
  #settled = false;
  #proven = false;
  readonly #onProven = (): void => {
    this.#proven = true;
    this.#session?.link.send({ message: { $case: 'proven', value: {} } });
  };

  constructor(options: MembershipOptions) {
    this.#options = options;
    subscribe(PROVEN_CHANNEL, this.#onProven);
    this.#stayAttached().catch((error: MillraceError) => this.#end(error));
  }

  /** Resolves to the application's id. */
  get accepted(): Promise<string> {
    return this.#accepted.promise;
  }

  /** Whether the master has confirmed the finish, and waits for nothing more. */
  get isSettled(): boolean {
    return this.#settled;
  }

  noteExecutor(executorId: string): void {
    this.#nextExecutor = Math.max(this.#nextExecutor, Number(executorId) + 1);
  }

  drop(executorId: string, reason: string): void {
    this.#dropped.set(executorId, reason);
    this.#session?.link.send({ message: { $case: 'drop', value: { executorId, reason } } });
  }

  /** Without a master, `take` is not called. */
  report(take: () => Telemetry): void {
    if (this.#over || this.#id === undefined) return;
    this.#session?.link.send({ message: { $case: 'telemetry', value: { appId: this.#id, report: take() } } });
  }

  holdProcess(hold: boolean): void {
    this.#holdsProcess = hold;
    if (hold) this.#client?.ref();
    else this.#client?.unref();
  }

  async finish(): Promise<void> {
    this.#over = true;
    unsubscribe(PROVEN_CHANNEL, this.#onProven);
    const exitFollows = this.#stopping;
    if (this.#session) {
      const { link, closed } = this.#session;
      link.send({ message: { $case: 'finish', value: { exitFollows } } });
      const confirmed = deferred<boolean>();
      const patience = setTimeout(() => confirmed.resolve(false), FINISH_TIMEOUT_MS);
      void closed.then((error) => confirmed.resolve(error === undefined));
      this.#settled = (await confirmed.promise) && !exitFollows;
      clearTimeout(patience);
    }
    this.#client?.close();
  }

  async #stayAttached(): Promise<void> {
    while (!this.#over) {
      try {
        await this.#attach();
      } catch (error) {
        if (this.#over) return;
        if (!isMasterAway(error) || (this.#id === undefined && !this.#options.patient)) throw error;
        if (this.#failures === 0) log.warn(`Waiting for a master, and running on meanwhile. ${errorMessage(error)}`);
        await sleep(retryDelayMs(this.#failures++), undefined, { ref: this.#holdsProcess });
      }
    }
  }

  /** One link, from its start to its loss. */
  async #attach(): Promise<never> {
    const client = await connectToMaster(this.#options.addresses, { holdProcess: this.#holdsProcess });
    this.#client = client;
    let answered = (): void => {};
    try {
      const spec = await this.#options.prepare(client.call);
      const closed = deferred<Error | undefined>();
      const lost = (how: string) => new MillraceError('MASTER_LOST', `The master at ${client.address} ${how}.`);
      if (this.#over) throw lost('is no longer needed');
      const link = client.call.attachApplication();
      this.#session = { link, closed: closed.promise };
      // A master takes a link that closes for the driver's death, so one that is only slow is not left for another.
      if (this.#id === undefined && !this.#options.patient) {
        answered = afterListeningFor(REGISTER_TIMEOUT_MS, () => closed.resolve(lost('does not answer')));
      }
      link.listen({
        onMessage: ({ message }) => {
          answered();
          if (!this.#over && message) this.#hear(message);
        },
        onClose: closed.resolve,
      });
      link.send({ message: this.#greeting(spec) });
      for (const [executorId, reason] of this.#dropped) this.drop(executorId, reason);
      if (this.#proven) this.#onProven();
      const error = await closed.promise;
      throw isMasterAway(error) ? error : lost('is gone');
    } finally {
      answered();
      this.#session = undefined;
      client.close();
    }
  }

  #greeting(spec: ApplicationSpec): FromApplication['message'] {
    if (this.#id === undefined) return { $case: 'register', value: spec };
    return { $case: 'resume', value: { appId: this.#id, spec, nextExecutor: this.#nextExecutor } };
  }

  #hear(message: NonNullable<ToApplication['message']>): void {
    switch (message.$case) {
      case 'accepted':
        if (this.#id !== undefined) log.info('The master is back.');
        this.#id = message.value;
        this.#failures = 0;
        this.#accepted.resolve(message.value);
        break;
      case 'grant':
        this.#options.onGrant(message.value);
        break;
      case 'lost':
        this.noteExecutor(message.value.executorId);
        this.#dropped.delete(message.value.executorId);
        this.#options.onExecutorLost(message.value.executorId, message.value.reason);
        break;
      case 'retire':
        this.#options.onRetire(message.value);
        break;
      case 'stop':
        if (!this.#stopping) process.kill(process.pid, 'SIGTERM');
        this.#stopping = true;
        break;
      case 'ended':
        this.#end(fromErrorInfo(message.value) as MillraceError);
        break;
      default:
        unreachable(message);
    }
  }

  #end(error: MillraceError): void {
    this.#over = true;
    if (this.#id === undefined) this.#accepted.reject(error);
    else this.#options.onEnded(error);
  }
}
