// What Linux says that a process and its descendants have used.
import { readdirSync, readFileSync } from 'node:fs';

const MS_PER_TICK = 10;

/** Processor time so far, with that of descendants that have ended. */
export function familyCpuMs(root: number): number {
  const processes = readdirSync('/proc').flatMap((name) => {
    if (!/^\d+$/.test(name)) return [];
    try {
      const stat = readFileSync(`/proc/${name}/stat`, 'utf8');
      const fields = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
      const ticks = fields.slice(11, 15).reduce((sum, field) => sum + Number(field), 0);
      return [{ pid: Number(name), parent: Number(fields[1]), ticks }];
    } catch {
      return []; // It ended after the listing.
    }
  });
  const ticksOf = (pid: number): number =>
    processes.reduce((sum, one) => sum + (one.pid === pid ? one.ticks : one.parent === pid ? ticksOf(one.pid) : 0), 0);
  return ticksOf(root) * MS_PER_TICK;
}
