// A large cluster: a job starts on it, runs, and loses a tenth of its workers, its master and its driver in turn.
import { fileSink, type State, StreamingContext } from 'millrace';
import { Cluster, driverSpec, processesOf, sleep, within, withMaster } from './cluster.js';
import { Feed } from './feed.js';
import { watchInvariants } from './invariants.js';
import { lowered } from './knobs.js';
import { outputLack } from './oracle.js';
import { CHECKPOINT, OUTPUT } from './setup.js';
import { traffic } from './stand-ins/rpc.js';
import { programs } from './stand-ins/spawn.js';
import { Disk } from './world/disk.js';
import { Network } from './world/network.js';
import type { Process, Thread } from './world/process.js';
import { World, type WorldOptions, world } from './world/world.js';

const CORES_PER_WORKER = 4;
const INTERVAL_MS = 5000;
const LIMIT_MS = 60_000;
const STEADY_BATCHES = 2;

/** What a phase cost the two processes that every other one talks to. */
export interface Phase {
  readonly name: string;
  readonly simulatedMs: number;
  readonly master: Cost;
  readonly driver: Cost;
}

interface Cost {
  realMs: number;
  messages: number;
  bytes: number;
}

/** Each batch has a task for every executor, and then one for every key group. */
async function runJob(feed: Feed): Promise<void> {
  const ssc = new StreamingContext({ batchInterval: INTERVAL_MS }).checkpoint(CHECKPOINT);
  ssc
    .stream(feed.source())
    .map(({ key, seq }) => [key, seq])
    .mapWithState((key, seq, state: State<number>) => {
      const rank = (state.getOption() ?? 0) + 1;
      state.update(rank);
      return { key, seq, rank };
    })
    .writeTo(fileSink(`${OUTPUT}/ranks`, { format: 'jsonl' }));
  await ssc.start();
  await ssc.awaitTermination();
}

class Meter {
  readonly phases: Phase[] = [];
  #costs = Meter.#nothing();

  static #nothing(): Record<'master' | 'driver', Cost> {
    return { master: { realMs: 0, messages: 0, bytes: 0 }, driver: { realMs: 0, messages: 0, bytes: 0 } };
  }

  readonly charge = ({ process }: Thread, realMs: number): void => {
    if (process.role !== 'master' && process.role !== 'driver') return;
    const [cost, sent] = [this.#costs[process.role], process.local(traffic)];
    cost.realMs += realMs;
    cost.messages += sent.messages;
    cost.bytes += sent.bytes;
    Object.assign(sent, traffic());
  };

  async measure(name: string, work: () => Promise<unknown>): Promise<void> {
    const sinceMs = world.nowMs;
    this.#costs = Meter.#nothing();
    await work();
    this.phases.push({ name, simulatedMs: world.nowMs - sinceMs, ...this.#costs });
  }
}

async function play(executors: number, feed: Feed, meter: Meter): Promise<void> {
  const kill = (victims: readonly Process[]): void => {
    for (const victim of victims) victim.signal('SIGKILL');
  };
  const hasAll = () => (processesOf('executor').length === executors ? undefined : 'executors are missing');
  const nextBatch = async (): Promise<void> => {
    for (let count = 0; count < executors; count++) feed.offer();
    await within(LIMIT_MS, () => outputLack(['ranks'], feed.sent) ?? hasAll());
  };
  await meter.measure('Workers join', () => sleep(1000));
  await meter.measure('Submit, to the first batch', async () => {
    await withMaster((master) =>
      master.submitDriver(driverSpec('job', { 'executor.cores': '1', 'cores.max': `${executors}` })),
    );
    await nextBatch();
  });
  for (let count = 0; count < STEADY_BATCHES; count++) await meter.measure('A batch', nextBatch);
  await meter.measure('A tenth of the workers killed, and a batch', async () => {
    const spared = processesOf('driver')[0]?.parent;
    kill(processesOf('worker').filter((worker, at) => at % 10 === 1 && worker !== spared));
    await nextBatch();
  });
  for (const role of ['master', 'driver'] as const) {
    await meter.measure(`The ${role} killed, and a batch`, async () => {
      kill(processesOf(role));
      await nextBatch();
      await within(LIMIT_MS, async () => {
        const status = await withMaster((master) => master.getStatus({})).catch(() => undefined);
        const cores = status?.applications.find(({ endedAt }) => endedAt === undefined)?.cores;
        return cores === executors ? undefined : `the master counts ${cores} cores`;
      });
    });
  }
}

export async function simulateLarge(executors: number, options: WorldOptions) {
  const meter = new Meter();
  new World({ ...options, meter: meter.charge });
  lowered.clear();
  new Network();
  new Disk(false);
  watchInvariants();
  const feed = new Feed('log', executors);
  const workers = Math.ceil((executors + 1) / CORES_PER_WORKER);
  const { outside } = new Cluster({ workers, cores: CORES_PER_WORKER, masterKeepsRecords: true, settings: {} });
  programs.set('job', () => runJob(feed));
  world.after(0, outside.main, () => play(executors, feed, meter).then(() => world.end()));
  return { violation: (await world.run())?.message, phases: meter.phases };
}
