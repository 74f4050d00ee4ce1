// The machines, their daemons, and the operator who submits jobs to them.
import { connectToMaster, type MasterClient, startMaster, Worker } from '@millrace/cluster';
import { Config, createLogger, MIB, VERSION } from '@millrace/common';
import type { DriverSpec } from '@millrace/common/generated/cluster';
import { network } from './world/network.js';
import { Host, Process, type Role } from './world/process.js';
import { world } from './world/world.js';

const GIB = 1024 * MIB;
const MASTERS = ['master:7077'];

export interface ClusterOptions {
  readonly workers: number;
  readonly cores: number;
  readonly masterKeepsRecords: boolean;
  readonly settings: Record<string, string>;
}

function addHost(name: string): Host {
  const host = new Host(name);
  network.hosts.set(name, host);
  return host;
}

export class Cluster {
  readonly master = addHost('master');
  /** The operator and the senders are here. It never fails, though it can be cut off. */
  readonly outside = new Process({ role: 'outsider', host: addHost('outside') });
  readonly workers: readonly Host[];
  /** No daemon starts on these hosts before the given time. */
  readonly downUntilMs = new Map<Host, number>();

  constructor({ workers, cores, masterKeepsRecords, settings }: ClusterOptions) {
    const common = () => ({ host: '127.0.0.1', config: new Config(settings), log: createLogger('daemon') });
    this.workers = Array.from({ length: workers }, (_, index) => addHost(`w${index}`));
    this.#keepRunning('master', this.master, 0, async () => {
      const master = await startMaster({ ...common(), port: 7077, dir: '/master', recoverable: masterKeepsRecords });
      await master.failed;
    });
    for (const host of this.workers) {
      this.#keepRunning('worker', host, cores, async () => {
        const size = { cores, memoryBytes: 2 * cores * GIB };
        const worker = await Worker.start({
          ...common(),
          ...size,
          masters: MASTERS,
          port: 0,
          workDir: '/work',
          embedded: false,
        });
        await Promise.race([worker.refused, new Promise((resolve) => process.once('SIGTERM', resolve))]);
        await worker.drain();
        await worker.close();
      });
    }
  }

  /** As an init system does. */
  #keepRunning(role: Role, host: Host, cores: number, main: () => Promise<void>): void {
    const start = (): unknown => {
      const waitMs = (this.downUntilMs.get(host) ?? 0) - world.nowMs;
      if (waitMs > 0) return world.after(waitMs + 1, undefined, start);
      const daemon = new Process({ role, host, cores });
      daemon.onExit(() => world.after(world.random.span(20, 4000), undefined, start));
      const failed = (error: unknown): void => {
        if (!daemon.exit) world.emit('failed', error, daemon);
        daemon.end({ code: 1 });
      };
      return world.after(world.random.span(20, 200), daemon.main, () =>
        main().then(() => daemon.end({ code: 0 }), failed),
      );
    };
    start();
  }
}

/** Call it on the operator's thread. */
export async function withMaster<T>(ask: (master: MasterClient['call']) => Promise<T>): Promise<T> {
  const client = await connectToMaster(MASTERS);
  return ask(client.call).finally(() => client.close());
}

/** `entry` names one of `programs`. */
export function driverSpec(entry: string, conf: Record<string, string>, supervised = true): DriverSpec {
  const supervision = supervised
    ? { maxAttempts: 1000, validityIntervalMs: 3_600_000, heartbeatTimeoutMs: 8000 }
    : undefined;
  const size = { cores: 1, memoryBytes: GIB };
  return {
    version: VERSION,
    name: entry,
    program: { bundle: undefined, files: [] },
    conf,
    ...size,
    entry,
    args: [],
    supervision,
    stopTimeoutMs: 60_000,
  };
}

export const processesOf = (...roles: Role[]): Process[] =>
  [...world.processes].filter(({ role }) => roles.includes(role));

export const sleep = (ms: number): Promise<void> => new Promise((resolve) => setTimeout(resolve, ms));

/** Waits until `lack` gives nothing. Otherwise it ends the run, with what was still lacking. */
export async function within(
  limitMs: number,
  lack: () => Promise<string | undefined> | string | undefined,
  rule = () => 'progress resumes',
): Promise<void> {
  const deadlineMs = world.nowMs + limitMs;
  for (let problem = await lack(); problem !== undefined; problem = await lack()) {
    if (world.nowMs > deadlineMs) world.violate(rule(), `after ${limitMs / 1000} s, ${problem}`);
    await sleep(500);
  }
}
