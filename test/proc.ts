// What Linux says of a process, for tests and benchmarks. Each function throws if the process is gone.
import { readdirSync, readFileSync } from 'node:fs';

const MS_PER_TICK = 10;

export interface ProcessStat {
  readonly pid: number;
  readonly isZombie: boolean;
  readonly parent: number;
  readonly group: number;
  readonly cpuMs: number;
  /** Of the children that it has waited for. */
  readonly endedChildrenCpuMs: number;
  readonly threads: number;
}

export function statOf(pid: number): ProcessStat {
  const stat = readFileSync(`/proc/${pid}/stat`, 'utf8');
  // The command's name comes first, and may hold spaces and brackets.
  const fields = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
  /** By its number in proc(5). */
  const field = (number: number): number => Number(fields[number - 3]);
  return {
    pid,
    isZombie: fields[0] === 'Z',
    parent: field(4),
    group: field(5),
    cpuMs: (field(14) + field(15)) * MS_PER_TICK,
    endedChildrenCpuMs: (field(16) + field(17)) * MS_PER_TICK,
    threads: field(20),
  };
}

export function allProcesses(): ProcessStat[] {
  return readdirSync('/proc').flatMap((name) => {
    try {
      return /^\d+$/.test(name) ? [statOf(Number(name))] : [];
    } catch {
      return []; // It ended after the listing.
    }
  });
}

/** The processor time of a process and its descendants, with that of those that have ended. */
export function familyCpuMs(root: number): number {
  const processes = allProcesses();
  const total = (pid: number): number =>
    processes.reduce(
      (sum, one) =>
        sum + (one.pid === pid ? one.cpuMs + one.endedChildrenCpuMs : one.parent === pid ? total(one.pid) : 0),
      0,
    );
  return total(root);
}

/** `Rss` is resident memory. `Pss` divides each shared page, such as the runtime's own code, among its users. */
export function memoryMib(pid: number, kind: 'Rss' | 'Pss'): number {
  const rollup = readFileSync(`/proc/${pid}/smaps_rollup`, 'utf8');
  return Number(new RegExp(`^${kind}: +(\\d+)`, 'm').exec(rollup)?.[1]) / 1024;
}

export const openDescriptors = (pid: number): number => readdirSync(`/proc/${pid}/fd`).length;
