// What can go wrong. Each fault ends by itself, and gives the time for which it lasts.
import { type Cluster, driverSpec, processesOf, withMaster } from './cluster.js';
import { traps } from './jobs.js';
import { isQuery, jobSettings, type Setup } from './setup.js';
import { pace } from './stand-ins/threads.js';
import { disk } from './world/disk.js';
import { network } from './world/network.js';
import type { Host, Process, Role } from './world/process.js';
import { world } from './world/world.js';

export interface Target {
  readonly cluster: Cluster;
  readonly setup: Setup;
  readonly driverId: string;
  /** A process that is in the middle of something. Faults prefer it as their victim. */
  readonly busy: Process | undefined;
}

type Fault = (target: Target) => number | undefined;

/** On both sides of every timeout. */
const someTimeMs = (): number => (world.random.chance(0.05) ? 25_000 : world.random.span(200, 10_000));

/** What replicas hold is lost with the driver, so they are promised to survive only the faults that spare it. */
function mayStrike({ role, host }: Process, { setup }: Target): boolean {
  if (!setup.replicasOnly || role === 'executor') return true;
  return role === 'worker' && !host.processes.some((other) => other.role === 'driver');
}

function victim(target: Target, ...roles: Role[]): Process | undefined {
  const { busy } = target;
  const candidates = processesOf(...roles).filter((process) => mayStrike(process, target));
  const chosen = busy && candidates.includes(busy) ? busy : world.random.pick(candidates);
  world.note(`  the victim is ${chosen?.name}`);
  return chosen;
}

const anyProcess = (target: Target) => victim(target, 'master', 'worker', 'driver', 'executor');
const anyHost = (target: Target): Host =>
  (target.setup.replicasOnly ? victim(target, 'worker') : anyProcess(target))?.host ?? target.cluster.master;
const kill =
  (role: Role): Fault =>
  (target) =>
    void victim(target, role)?.signal('SIGKILL');

function lasting(begin: (forMs: number) => void, end?: () => void): number {
  const forMs = someTimeMs();
  world.note(`  for ${Math.round(forMs)} ms`);
  begin(forMs);
  if (end) world.after(forMs, undefined, end);
  return forMs;
}

/** Peers hear nothing of it until the hosts are back. */
function cutPower({ downUntilMs }: Cluster, hosts: readonly Host[]): number {
  return lasting((forMs) => {
    for (const host of hosts) {
      network.partition(forMs, [host]);
      downUntilMs.set(host, Math.max(downUntilMs.get(host) ?? 0, world.nowMs + forMs));
      for (const process of host.processes) process.signal('SIGKILL');
    }
  });
}

/** The operator gives up at once on a command that fails. */
function operate({ cluster }: Target, command: Parameters<typeof withMaster>[0]): undefined {
  world.after(0, cluster.outside.main, () => withMaster(command).catch(() => {}));
}

function upgrade(entry: string): Fault {
  return (target) => {
    const { driverId, setup } = target;
    // A master without records forgets the old code. A query can pass its trial with no input, and so without failing.
    if (!setup.masterKeepsRecords || (entry === 'broken' && isQuery(setup))) return undefined;
    const replacement = {
      driverId,
      upgradeId: `u${world.events}`,
      spec: driverSpec(entry, jobSettings({ ...setup, partitions: world.random.pick([undefined, 1, 5] as const) })),
      timeoutMs: 15_000,
    };
    return operate(target, (master) => master.replaceDriver(replacement));
  };
}

export const FAULTS = {
  'kill an executor': kill('executor'),
  'kill a driver': kill('driver'),
  'kill a worker': kill('worker'),
  'kill the master': ({ cluster }) => void cluster.master.processes[0]?.signal('SIGKILL'),
  'end a thread': (target) =>
    world.random.pick([...(victim(target, 'executor')?.threads ?? [])].slice(1))?.end() ?? undefined,
  'throw in tasks'() {
    traps.armed += world.random.integer(1, 5);
    return undefined;
  },
  'freeze a process': (target) => lasting((forMs) => anyProcess(target)?.freeze(forMs)),
  'freeze a host': (target) => lasting((forMs) => anyHost(target).processes.map((process) => process.freeze(forMs))),
  'slow an executor'(target) {
    const speed = victim(target, 'executor')?.local(pace) ?? pace();
    return lasting(
      () => Object.assign(speed, { mostMs: 3000 }),
      () => Object.assign(speed, pace()),
    );
  },
  'cut the power of a host': (target) => cutPower(target.cluster, [anyHost(target)]),
  'cut all power'({ cluster }) {
    disk.losePower();
    return cutPower(cluster, [cluster.master, ...cluster.workers]);
  },
  'isolate a host': (target) => lasting((forMs) => network.partition(forMs, [anyHost(target)])),
  'part a host from the master': (target) =>
    lasting((forMs) =>
      network.partition(forMs, [victim(target, 'driver', 'worker')?.host ?? disk.host], [target.cluster.master]),
    ),
  'part two hosts': (target) =>
    lasting((forMs) =>
      network.partition(forMs, [anyHost(target)], [world.random.pick([disk.host, ...network.hosts.values()] as const)]),
    ),
  'reset a connection': () =>
    world.random.pick([...network.sockets])?.cut(() => world.random.span(1, 3000)) ?? undefined,
  'congest the network': () =>
    lasting(
      () =>
        Object.assign(network.congestion, { share: world.random.span(0.02, 0.5), mostMs: world.random.span(50, 3000) }),
      () => Object.assign(network.congestion, { share: 0 }),
    ),
  'slow the store': () =>
    lasting(
      () => Object.assign(disk, { slownessMs: world.random.span(20, 2000) }),
      () => Object.assign(disk, { slownessMs: 0 }),
    ),
  'fail store requests': () =>
    lasting(
      () => Object.assign(disk, { failureShare: world.random.span(0.01, 0.3) }),
      () => Object.assign(disk, { failureShare: 0 }),
    ),
  'step a clock'(target) {
    anyHost(target).skewMs = world.random.integer(-4000, 4000);
    return undefined;
  },
  'drain a worker': () => void world.random.pick(processesOf('worker'))?.signal('SIGTERM'),
  'upgrade the job': upgrade('job'),
  'upgrade to broken code': upgrade('broken'),
  'submit the job twice': (target) =>
    operate(target, (master) => master.submitDriver(driverSpec('job', jobSettings(target.setup), false))),
} satisfies Record<string, Fault>;

export type FaultName = keyof typeof FAULTS;

/** With time for lost replicas to be made again in between. */
export const SURVIVED_BY_REPLICAS: readonly FaultName[] = [
  ...(['kill an executor', 'kill a worker', 'kill the master', 'end a thread', 'drain a worker'] as const),
  ...(['freeze a process', 'freeze a host', 'cut the power of a host', 'isolate a host', 'upgrade the job'] as const),
];

/** Strikes now, or at one of the next writes or commit steps, where timing matters most. */
export function atSomeMoment(strike: (busy: Process | undefined) => void): void {
  if (world.random.chance(0.4)) {
    strike(undefined);
    return;
  }
  let skips = world.random.integer(0, 25);
  const onWrite = (_: string, busy: Process): void => void (skips-- === 0 && fire(busy));
  const onStep = (path: string, _: unknown, busy: Process): void => onWrite(path, busy);
  const overdue = world.after(1500, undefined, () => fire(undefined));
  function fire(busy: Process | undefined): void {
    overdue.run = undefined;
    world.off('storing', onWrite).off('published', onStep);
    // A little later, so that it also falls between a write and its answer.
    world.after(world.random.chance(0.5) ? 0 : world.random.span(0.1, 10), undefined, () => strike(busy));
  }
  world.on('storing', onWrite).on('published', onStep);
}
