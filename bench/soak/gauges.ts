// Takes the soak's samples: of processes and folders from outside, and of threads through probe.ts.
import { appendFileSync, readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { MIB } from '@millrace/common';
import { buildSync } from 'esbuild';
import type { Cluster } from '../../test/chaos/cluster.js';
import { memoryMib, openDescriptors, statOf } from '../../test/proc.js';
import { readJsonLines } from './oracle.js';
import type { ThreadReading } from './probe.js';
import type { Measure, Sample } from './verdict.js';
import type { Layout } from './workload.js';

/** The files and folders under a folder that changes while it is read. */
function usageOf(dir: string, counts: (name: string) => boolean = () => true): { entries: number; bytes: number } {
  const usage = { entries: 0, bytes: 0 };
  try {
    for (const name of readdirSync(dir).filter(counts)) {
      const stat = statSync(join(dir, name), { throwIfNoEntry: false });
      const inside = stat?.isDirectory() ? usageOf(join(dir, name)) : { entries: 0, bytes: stat?.size ?? 0 };
      usage.entries += 1 + inside.entries;
      usage.bytes += inside.bytes;
    }
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'ENOENT') throw error;
  }
  return usage;
}

const isWorkDir = (name: string): boolean => /^worker-\d+$/.test(name);

export class Gauges {
  readonly #paths: Layout;
  readonly #readings: string;
  readonly #outside: string;
  readonly #names = new Map<number, string>();

  /** Every Node process that this one starts from now on is probed. */
  constructor(dir: string, paths: Layout, probeMs: number) {
    this.#paths = paths;
    this.#readings = join(dir, 'threads.jsonl');
    this.#outside = join(dir, 'samples.jsonl');
    const outfile = join(dir, 'probe.cjs');
    buildSync({ entryPoints: [fileURLToPath(new URL('./probe.ts', import.meta.url))], outfile, format: 'cjs' });
    process.env.NODE_OPTIONS = `${process.env.NODE_OPTIONS ?? ''} --require ${JSON.stringify(outfile)}`;
    process.env.SOAK_READINGS = this.#readings;
    process.env.SOAK_PROBE_MS = String(probeMs);
  }

  /** Fixes the processes to watch. One that ends later fails the run. */
  watch({ masterPid, workerPids, driverPid = 0, executors }: Cluster): void {
    this.#names.set(masterPid, 'master').set(driverPid, 'driver');
    for (const [index, pid] of workerPids.entries()) this.#names.set(pid, `worker ${index + 1}`);
    for (const [index, { pid }] of executors.entries()) this.#names.set(pid, `executor ${index + 1}`);
    appendFileSync(this.#outside, '');
  }

  sample(): void {
    const at = Date.now();
    const lines: string[] = [];
    const note = (subject: string, values: Partial<Record<Measure, number>>) =>
      lines.push(`${JSON.stringify({ at, subject, values } satisfies Sample)}\n`);
    for (const [pid, name] of this.#names) {
      try {
        note(name, {
          resident: memoryMib(pid, 'Rss'),
          descriptors: openDescriptors(pid),
          threads: statOf(pid).threads,
        });
      } catch (cause) {
        throw new Error(`The ${name} has ended.`, { cause });
      }
    }
    const { cluster, checkpoint, queryCheckpoint, output } = this.#paths;
    const folders = {
      "stream's checkpoint": usageOf(checkpoint),
      "query's checkpoint": usageOf(queryCheckpoint),
      "sinks' bookkeeping": usageOf(output('')),
      'work folders': usageOf(cluster, isWorkDir),
      'recovery folder': usageOf(join(cluster, 'recovery')),
      "temporary files and daemons' logs": usageOf(cluster, (name) => !isWorkDir(name) && name !== 'recovery'),
    };
    for (const [name, { entries, bytes }] of Object.entries(folders))
      note(name, { files: entries, size: bytes / 1024 });
    appendFileSync(this.#outside, lines.join(''));
  }

  all(): Sample[] {
    const threads = readJsonLines<ThreadReading>(this.#readings).flatMap((reading): Sample[] => {
      const { at, pid, threadId, heapBytes, externalBytes, handles } = reading;
      const name = this.#names.get(pid);
      const values = { heap: heapBytes / MIB, buffers: externalBytes / MIB, handles };
      return name ? [{ at, subject: threadId === 0 ? name : `${name}, thread ${threadId}`, values }] : [];
    });
    return [...threads, ...readJsonLines<Sample>(this.#outside)];
  }
}
