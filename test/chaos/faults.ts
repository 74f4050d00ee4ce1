// Every fault that the tests and the chaos tool inject.
import { existsSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { INPUTS, type Trap } from './events.js';
import { type Rig, TIMEOUT_MS } from './rig.js';
import { poll, waitFor } from './wait.js';

/**
 * `choice`, from 0 up to 1, picks the victim and the length. It resolves once the fault is over and killed daemons have
 * been started again, to false if there was nobody to hit, as may be during a recovery.
 */
export type Fault = (rig: Rig, choice: number) => Promise<boolean>;

/** The longest that a killed daemon stays down. */
const MAX_DOWN_MS = 600;
/** Other faults may keep a frozen process from being replaced, so it is not waited for without end. */
const MAX_FREEZE_MS = 15_000;

export const pick = <T>(items: readonly T[], choice: number): T | undefined => items[Math.floor(choice * items.length)];
/** A second number from one choice, unrelated to the first. */
const another = (choice: number): number => (choice * 1009) % 1;
const executorPids = ({ cluster }: Rig): number[] => cluster.executors.map(({ pid }) => pid);
const driverWorker = ({ cluster }: Rig): number | undefined => cluster.daemonOf(cluster.driverPid);

/** Only the daemons get the signal, so their children must notice by themselves. */
async function killDaemons({ cluster }: Rig, pids: readonly (number | undefined)[], choice: number): Promise<boolean> {
  const killed = pids.filter((pid): pid is number => cluster.signal(pid, 'SIGKILL'));
  await cluster.exited(killed);
  await sleep(another(choice) * MAX_DOWN_MS);
  cluster.replenish();
  return killed.length > 0;
}

async function freeze(signal: (name: NodeJS.Signals) => boolean, meanwhile: () => Promise<unknown>): Promise<boolean> {
  if (!signal('SIGSTOP')) return false;
  await meanwhile();
  signal('SIGCONT');
  return true;
}

async function spring(rig: Rig, kind: Omit<Trap, 'id'>, choice: number): Promise<boolean> {
  const trap = rig.setTrap(pick(INPUTS, choice) ?? 'files', kind);
  return waitFor(`a task to meet trap ${trap.id}`, () => existsSync(rig.paths.sprung(trap)));
}

export const FAULTS = {
  'kill an executor': async (rig, choice) => {
    const others = executorPids(rig).filter((pid) => pid !== rig.receiverPid);
    return rig.cluster.signal(pick(others, choice), 'SIGKILL');
  },
  "kill the receiver's executor": async (rig) => rig.cluster.signal(rig.receiverPid, 'SIGKILL'),
  'kill the driver': async ({ cluster }) => cluster.signal(cluster.driverPid, 'SIGKILL'),
  'kill a worker': (rig, choice) => {
    const workers = executorPids(rig).map((pid) => rig.cluster.daemonOf(pid));
    return killDaemons(
      rig,
      [
        pick(
          workers.filter((pid) => pid !== driverWorker(rig)),
          choice,
        ),
      ],
      choice,
    );
  },
  "kill the driver's worker": (rig, choice) => killDaemons(rig, [driverWorker(rig)], choice),
  'kill the master': (rig, choice) => killDaemons(rig, [rig.cluster.masterPid], choice),
  'kill everything': async ({ cluster }, choice) => {
    const killed = [cluster.masterPid, ...cluster.workerPids].filter((pid) => cluster.signalGroup(pid, 'SIGKILL'));
    await cluster.exited(killed);
    await sleep(choice * MAX_DOWN_MS);
    cluster.replenish();
    return killed.length > 0;
  },
  "freeze the driver's worker": (rig) => {
    const { cluster, progress } = rig;
    const [worker, frozenPid, time] = [driverWorker(rig), cluster.driverPid, Date.now()];
    const isReplaced = () => progress.notes('commit').some(({ at, driverPid }) => at > time && driverPid !== frozenPid);
    return freeze(
      (name) => cluster.signalGroup(worker, name),
      () => poll(isReplaced, MAX_FREEZE_MS),
    );
  },
  'freeze an executor': (rig, choice) => {
    const [pid, time] = [pick(executorPids(rig), choice), Date.now()];
    const goesOn = () => rig.progress.commitAfter(time + TIMEOUT_MS);
    return freeze(
      (name) => rig.cluster.signal(pid, name),
      () => poll(goesOn, MAX_FREEZE_MS),
    );
  },
  'pause any process': (rig, choice) => {
    const { cluster } = rig;
    const pid = pick([cluster.masterPid, cluster.driverPid, ...cluster.workerPids, ...executorPids(rig)], choice);
    return freeze(
      (name) => cluster.signal(pid, name),
      () => sleep(another(choice) * 2 * TIMEOUT_MS),
    );
  },
  'throw in a task': (rig, choice) => spring(rig, {}, choice),
  'spin in a task': (rig, choice) => spring(rig, { spinMs: 1.5 * TIMEOUT_MS }, choice),
} satisfies Record<string, Fault>;

export type FaultName = keyof typeof FAULTS;

/** One at a time, these leave the driver and a replica of every block. */
export const SURVIVED_BY_REPLICAS: readonly FaultName[] = [
  'kill an executor',
  "kill the receiver's executor",
  'kill a worker',
  'kill the master',
  'freeze an executor',
  'throw in a task',
  'spin in a task',
];

export async function inject(rig: Rig, name: FaultName, choice: number): Promise<boolean> {
  await rig.cluster.refresh();
  return FAULTS[name](rig, choice);
}
