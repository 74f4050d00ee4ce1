// One seed's run: a job starts, faults strike for a while, and then everything must come right by itself.
import { errorMessage, required } from '@millrace/common';
import type { ClusterStatus } from '@millrace/common/generated/cluster';
import { Cluster, driverSpec, processesOf, sleep, within, withMaster } from './cluster.js';
import { atSomeMoment, FAULTS, type FaultName, SURVIVED_BY_REPLICAS } from './faults.js';
import { Feed } from './feed.js';
import { watchInvariants } from './invariants.js';
import { installPrograms, traps } from './jobs.js';
import { lowered } from './knobs.js';
import { outputLack } from './oracle.js';
import { chooseSetup, jobSettings, type Setup } from './setup.js';
import { Disk } from './world/disk.js';
import { Network } from './world/network.js';
import { World, type WorldOptions, world } from './world/world.js';

const FAULT_WINDOW_MS = 8000;
/** Room for the longest back-off of a driver that has kept failing, and then some. */
const RECOVERY_LIMIT_MS = 90_000;
const QUEUES = 'streams=60:100';

export interface Outcome {
  readonly seed: number;
  readonly violation: { readonly rule: string; readonly message: string } | undefined;
  readonly digest: number;
  readonly events: number;
  readonly simulatedMs: number;
  readonly batches: number;
  readonly records: number;
  readonly faults: readonly FaultName[];
}

class Scenario {
  readonly faults: FaultName[] = [];
  readonly feed: Feed;
  readonly invariants = watchInvariants();
  readonly cluster: Cluster;
  readonly #setup: Setup;
  #driverId = '';

  constructor(setup: Setup) {
    this.#setup = setup;
    this.feed = new Feed(setup.input);
    this.cluster = new Cluster({
      ...setup,
      settings: { 'worker.timeout': '3s', 'worker.drainTimeout': '15s', 'deploy.queues': QUEUES },
    });
    installPrograms(setup, this.feed);
  }

  /** What the operator does. */
  async play(): Promise<void> {
    const { hasNeighbour, replicasOnly } = this.#setup;
    this.feed.offer();
    await sleep(800);
    if (hasNeighbour)
      await withMaster((master) => master.submitDriver(driverSpec('neighbour', { 'executor.cores': '1' })));
    if (hasNeighbour) await sleep(world.random.span(10, 2000));
    await this.#submit();
    const fed = this.feed.run(world.nowMs + FAULT_WINDOW_MS + 2000);
    await (replicasOnly ? this.#strikeOneByOne() : this.#strikeAtRandom());
    await fed;
    traps.armed = 0;
    world.note('the faults have stopped');
    await this.#recover();
    await this.#stop();
  }

  async #submit(): Promise<void> {
    this.#driverId = (
      await withMaster((master) => master.submitDriver(driverSpec('job', jobSettings(this.#setup))))
    ).id;
  }

  /** Resolves when the fault is over. */
  async #strike(name: FaultName): Promise<void> {
    const { main } = this.cluster.outside;
    await new Promise<void>((over) =>
      atSomeMoment((busy) => {
        world.note(`FAULT: ${name}`);
        this.faults.push(name);
        world.after(
          FAULTS[name]({ cluster: this.cluster, setup: this.#setup, driverId: this.#driverId, busy }) ?? 0,
          main,
          over,
        );
      }),
    );
  }

  /** A run has only some kinds of fault, so that rare combinations come up often. */
  async #strikeAtRandom(): Promise<void> {
    const { random } = world;
    const kinds = Array.from({ length: random.integer(1, 8) }, () => random.pick(Object.keys(FAULTS)) as FaultName);
    const strikes = Array.from({ length: random.integer(2, 12) }, async () => {
      await sleep(random.next() * FAULT_WINDOW_MS);
      await this.#strike(required(random.pick(kinds), 'a fault'));
    });
    await Promise.all(strikes);
  }

  async #strikeOneByOne(): Promise<void> {
    for (let count = 0; count < 3; count++) {
      await within(RECOVERY_LIMIT_MS, () => this.#unrest());
      await sleep(world.random.integer(1000, 2000));
      await this.#strike(required(world.random.pick(SURVIVED_BY_REPLICAS), 'a fault'));
      await sleep(500);
    }
  }

  /** New input must get through too, and the master must agree with the machines. */
  async #recover(): Promise<void> {
    const { outputs } = this.#setup;
    await within(RECOVERY_LIMIT_MS, () => this.#unrest());
    this.feed.finish();
    const before = this.invariants.commits();
    const blame = () => (this.invariants.commits() > before ? 'no record is lost' : 'progress resumes');
    await within(RECOVERY_LIMIT_MS, () => outputLack(outputs, this.feed.sent), blame);
    await within(RECOVERY_LIMIT_MS, () => this.#unrest());
  }

  /** Says how the cluster differs from one at rest. */
  async #unrest(): Promise<string | undefined> {
    try {
      const status = await withMaster((master) => master.getStatus({}));
      return (await this.#tidy(status)) ?? this.#disagreement(status);
    } catch (error) {
      return errorMessage(error);
    }
  }

  /** The operator takes back a second submit, and repeats the first if a master without records has lost it. */
  async #tidy({ drivers, workers }: ClusterStatus): Promise<string | undefined> {
    const live = drivers.filter(({ endedAt }) => endedAt === undefined);
    const copy = live.find(({ supervised }) => !supervised);
    if (copy) await withMaster((master) => master.kill({ id: copy.id }));
    const job = live.find(({ id }) => id === this.#driverId);
    const hasHeardAll = workers.filter(({ state }) => state === 'ALIVE').length === this.#setup.workers;
    if (!job && !this.#setup.masterKeepsRecords && hasHeardAll) await this.#submit();
    if (!job || copy) return `the job has ended, or runs twice: ${drivers.map(({ reason }) => reason)}`;
    const phase = job.upgrade?.phase ?? '';
    return job.state !== 'RUNNING' || /ING/.test(phase)
      ? `the driver is ${job.state} ${phase}: ${job.reason}`
      : undefined;
  }

  #disagreement({ workers, applications }: ClusterStatus): string | undefined {
    const { cores, executorCores, hasNeighbour } = this.#setup;
    const alive = workers.filter(({ state }) => state === 'ALIVE');
    for (const host of this.cluster.workers) {
      const worker = host.processes.find(({ role }) => role === 'worker');
      const used = host.processes.reduce((total, process) => total + (process === worker ? 0 : process.cores), 0);
      const shown = alive.find(({ pid }) => pid === worker?.pid);
      if (shown?.freeCores !== cores - used)
        return `${host.name} uses ${used} cores, and the master has ${shown?.freeCores} free`;
    }
    const app = applications.find(({ driverId, endedAt }) => driverId === this.#driverId && endedAt === undefined);
    const due = executorCores ?? alive.length * cores - 1;
    if (app?.cores !== due) return `the job has ${app?.cores} cores, not ${due}: ${app?.reason}`;
    return hasNeighbour || processesOf('driver').length === 1 ? undefined : 'an old driver lives on';
  }

  async #stop(): Promise<void> {
    const { ending } = await withMaster((master) => master.stop({ id: this.#driverId }));
    // A driver with no input does not find out that a second one has had its checkpoint.
    if (ending?.state !== 'FINISHED' && ending?.error?.code !== 'FENCED')
      world.violate('progress resumes', `the stop ended with: ${ending?.reason}`);
    const { drivers } = await withMaster((master) => master.getStatus({}));
    for (const { id } of drivers) await withMaster((master) => master.kill({ id }));
    await within(RECOVERY_LIMIT_MS, () => processesOf('driver', 'executor')[0]?.name.concat(' outlives its job'));
    outputLack(this.#setup.outputs, this.feed.sent);
  }
}

export async function simulate(options: WorldOptions): Promise<Outcome> {
  const { random } = new World(options);
  const setup = chooseSetup(random);
  world.note(JSON.stringify(setup));
  lowered.clear();
  for (const knob of setup.knobs) lowered.add(knob);
  new Network();
  new Disk(setup.isBucket);
  const scenario = new Scenario(setup);
  world.after(0, scenario.cluster.outside.main, () => scenario.play().then(() => world.end()));
  const violation = await world.run();
  return {
    seed: options.seed,
    violation: violation && { rule: violation.rule, message: violation.message },
    digest: world.digest,
    events: world.events,
    simulatedMs: world.nowMs,
    batches: scenario.invariants.commits(),
    records: [...scenario.feed.sent.values()].reduce((a, b) => a + b, 0),
    faults: scenario.faults,
  };
}
