// One cluster that runs the job under continuous input. The fault tests and the chaos tool both work through it.
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { Cluster, type Conf } from './cluster.js';
import { INPUTS, type InputName, type Layout, layout, type Trap } from './events.js';
import { Oracle, type Verdict } from './oracle.js';
import { Progress } from './progress.js';
import { QUERIES } from './queries.js';
import { EventMaker, FileSender, QueueSender } from './senders.js';
import { PATIENCE_MS, poll, waitFor } from './wait.js';

/** Silence after which an executor or a worker is given up. */
export const TIMEOUT_MS = 1500;

const JOB = fileURLToPath(new URL('./job.ts', import.meta.url));
const DELIVERY = { everyMs: 10, events: 10 };
const FILE = { everyMs: 150, events: 150 };
/** Input goes on for this long after a commit. Without a limit, a crowded machine builds a backlog that it never clears. */
const MAX_LEAD_MS = 2 * TIMEOUT_MS;
const SHOWN_PROBLEMS = 8;

const JOB_CONF: Conf = {
  'executor.heartbeatInterval': 250,
  'executor.heartbeatTimeout': TIMEOUT_MS,
  'driver.heartbeatTimeout': TIMEOUT_MS,
  'driver.maxAttempts': 100_000,
  'deploy.maxExecutorRetries': 1000,
  // Above the senders' rate, so that a backlog drains soon on a crowded machine too.
  'streaming.backpressure.minRate': 3000,
};

export interface RigOptions {
  /** Whether the receiver uses the write-ahead log, or else replicas. */
  readonly log: boolean;
  readonly batchInterval: string;
  /** Whether the Dataset queries run too. By default they do. */
  readonly datasets?: boolean;
}

export class Rig {
  readonly cluster: Cluster;
  readonly paths: Layout;
  readonly progress: Progress;
  readonly queue = new QueueSender();
  readonly #dir: string;
  readonly #files: FileSender;
  readonly #makers = { receiver: new EventMaker(), files: new EventMaker() };
  #oracle: Oracle;
  /** Set if the job runs only some of the queries. */
  #queries: readonly string[] | undefined;
  #timers: NodeJS.Timeout[] = [];
  #traps = 0;

  /** All that the run writes goes under `dir`, which must exist. */
  constructor(dir: string) {
    this.#dir = dir;
    this.paths = layout(dir);
    this.cluster = new Cluster(join(dir, 'cluster'), 3, { 'worker.timeout': TIMEOUT_MS });
    this.progress = new Progress(this.paths.progress);
    this.#files = new FileSender(this.paths.input);
    this.#oracle = new Oracle(this.paths);
  }

  async start({ log, batchInterval, datasets = true }: RigOptions): Promise<void> {
    this.#queries = datasets ? undefined : Object.keys(QUERIES);
    this.#oracle = new Oracle(this.paths, this.#queries);
    const [port] = await Promise.all([this.queue.listen(), this.cluster.start()]);
    const conf = { ...JOB_CONF, 'streaming.receiver.writeAheadLog.enable': log };
    await this.cluster.submit(conf, [JOB, this.#dir, String(port), batchInterval, ...(datasets ? ['datasets'] : [])]);
    await this.recovered();
  }

  /** Events made so far, over both inputs. */
  get sent(): number {
    return INPUTS.flatMap((input) => [...this.#makers[input].tally.values()]).reduce((a, b) => a + b, 0);
  }

  /** The executor that the receiver runs on, if it is alive. */
  get receiverPid(): number | undefined {
    const { executorId, driverPid } = this.progress.notes('receiver').at(-1) ?? {};
    return driverPid === this.cluster.driverPid
      ? this.cluster.executors.find(({ id }) => id === executorId)?.pid
      : undefined;
  }

  setTrap(input: InputName, kind: Omit<Trap, 'id'>): Trap {
    const trap = { ...kind, id: this.#traps++ };
    this.#makers[input].traps.push(trap);
    return trap;
  }

  /** Lets input flow, and resolves once every process is back, the receiver acknowledges and a new batch has committed. */
  async recovered(): Promise<void> {
    this.#flow();
    const { cluster, queue } = this;
    await waitFor('the workers, the driver, two executors and the receiver', async () => {
      return (await cluster.isWhole()) && cluster.executors.length === 2 && this.receiverPid !== undefined;
    });
    const [time, acknowledged] = [Date.now(), queue.acknowledged];
    await waitFor('an acknowledgement', () => queue.acknowledged > acknowledged);
    await waitFor('a batch to commit', () => this.progress.commitAfter(time));
  }

  /** Holds the input back, and resolves once the output equals what was sent. It rejects with the difference. */
  async verify(patienceMs = PATIENCE_MS): Promise<void> {
    this.#pause();
    const isDecided = ({ missing, wrong }: Verdict): boolean => wrong.length > 0 || missing.length === 0;
    await poll(() => isDecided(this.#judge(this.#oracle)), patienceMs);
    this.#demandExact(this.#oracle);
  }

  /** `verify`, and then again from scratch after one more batch, for output that came late or has changed. */
  async verifyAll(): Promise<void> {
    await this.verify();
    const time = Date.now();
    await waitFor('a last batch to commit', () => this.progress.commitAfter(time));
    this.verifyFromScratch();
  }

  /** Throws unless the output, or that of one query, now equals what was sent. */
  verifyFromScratch(query?: string): void {
    this.#demandExact(new Oracle(this.paths, query ? [query] : this.#queries));
  }

  async close(): Promise<void> {
    this.#pause();
    this.queue.close();
    await this.cluster.close();
  }

  #judge(oracle: Oracle): Verdict {
    return oracle.judge({ receiver: this.#makers.receiver.tally, files: this.#makers.files.tally });
  }

  #demandExact(oracle: Oracle): void {
    const { missing, wrong } = this.#judge(oracle);
    // With anything wrong, the wait was cut short, and what is missing may have been on its way.
    const problems = wrong.length > 0 ? wrong : missing;
    if (problems.length === 0) return;
    const shown = problems.slice(0, SHOWN_PROBLEMS).join('\n');
    const idleMs = Date.now() - (this.progress.notes('commit').at(-1)?.at ?? 0);
    const summary = `The output differs from what was sent, in ${problems.length} ways.`;
    throw new Error(`${summary} The last commit was ${idleMs} ms ago.\n${shown}`);
  }

  #flow(): void {
    if (this.#timers.length > 0) return;
    const startedAt = Date.now();
    let isOpen = true;
    this.#timers = [
      setInterval(() => isOpen && this.queue.send(this.#makers.receiver.make(DELIVERY.events)), DELIVERY.everyMs),
      setInterval(() => {
        isOpen = Date.now() - Math.max(startedAt, this.progress.notes('commit').at(-1)?.at ?? 0) < MAX_LEAD_MS;
        if (isOpen) this.#files.send(this.#makers.files.make(FILE.events));
      }, FILE.everyMs),
    ];
  }

  #pause(): void {
    for (const timer of this.#timers.splice(0)) clearInterval(timer);
  }
}
