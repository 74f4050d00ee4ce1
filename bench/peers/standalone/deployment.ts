// What the measurements need of either engine's standalone cluster.
import { execFileSync } from 'node:child_process';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { Cluster } from '../../../test/chaos/cluster.js';
import { memoryMib, statOf } from '../../../test/proc.js';

/** A master and two workers. Each worker has room for a driver and for one executor of one core. */
export interface Deployment {
  start(): Promise<void>;
  /** Submits the job with a supervised driver, and resolves when the command ends. */
  submit(args: readonly string[]): Promise<void>;
  /** Each leads a process group, which holds what it has started. */
  daemonPids(): number[];
  close(): Promise<void>;
}

export interface Engine {
  readonly name: string;
  /** What the command lines hold. */
  readonly marks: Readonly<Record<'driver' | 'executor', string>>;
  deploy(dir: string): Deployment;
}

export interface Member {
  readonly pid: number;
  readonly group: number;
  readonly role: 'daemon' | 'driver' | 'executor';
  readonly residentMib: number;
}

export const millrace: Engine = {
  name: 'Millrace',
  marks: { driver: 'driver-process', executor: 'executor-process' },
  deploy(dir) {
    const cluster = new Cluster(dir, 2, {});
    const job = fileURLToPath(new URL('./millrace/counts.ts', import.meta.url));
    return {
      start: () => cluster.start(),
      submit: (args) => cluster.submit({}, [job, ...args]),
      daemonPids: () => [cluster.masterPid, ...cluster.workerPids],
      close: () => cluster.close(),
    };
  },
};

/** Every live process of a cluster. */
export function membersOf({ marks }: Engine, deployment: Deployment): Member[] {
  const groups = deployment.daemonPids();
  const table = execFileSync('ps', ['-A', '-ww', '-o', 'pid=,pgid=,rss=,args='], {
    encoding: 'utf8',
    maxBuffer: 1 << 26,
  });
  return table.split('\n').flatMap((line): Member[] => {
    const [pid = 0, group = 0, kib = 0] = line.trim().split(/\s+/, 3).map(Number);
    if (!groups.includes(group) || kib === 0) return [];
    const role = line.includes(marks.driver) ? 'driver' : line.includes(marks.executor) ? 'executor' : 'daemon';
    return [{ pid, group, role, residentMib: kib / 1024 }];
  });
}

/** The processor time that these have taken so far, where /proc tells. */
export function processorMs(members: readonly Member[]): number | undefined {
  if (process.platform !== 'linux') return undefined;
  return members.reduce((total, { pid }) => total + statOf(pid).cpuMs, 0);
}

/** Resident memory with each shared page, such as those of the runtime's own code, divided among its users. */
export function proportionalMib(members: readonly Member[]): number {
  if (process.platform !== 'linux') return Number.NaN;
  return members.reduce((total, { pid }) => total + memoryMib(pid, 'Pss'), 0);
}

/** It asks seldom, to leave the cores to the engine. The times that count are taken by the job. */
export async function until<T>(what: string, probe: () => T): Promise<NonNullable<T>> {
  for (const deadline = Date.now() + 120_000; Date.now() < deadline; await sleep(250)) {
    const result = probe();
    if (result) return result;
  }
  throw new Error(`Waited two minutes for ${what}.`);
}

/** Runs `work` on a new cluster, and ends every process of it, also on failure or Ctrl-C. */
export async function onCluster<T>(
  engine: Engine,
  dir: string,
  work: (deployment: Deployment) => Promise<T>,
): Promise<T> {
  const deployment = engine.deploy(dir);
  // A cluster kills its processes as this one exits, and a signal's default would skip that.
  const exit = (): never => process.exit(130);
  process.once('SIGINT', exit).once('SIGTERM', exit);
  try {
    await deployment.start();
    return await work(deployment);
  } finally {
    await deployment.close();
    process.off('SIGINT', exit).off('SIGTERM', exit);
  }
}
