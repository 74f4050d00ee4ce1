// Sustained throughput on a backlog, against Spark, PySpark, Flink and a plain loop.
import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { median } from '../../measure.js';
import type { Comparison, Part, Series } from '../comparison.js';
import type { Contender } from './contender.js';
import { OURS } from './ours.js';
import { PEERS } from './peers.js';
import { type Entry, race } from './race.js';
import { WORKLOAD_NAMES, WORKLOADS } from './workloads/index.js';

const TARGETS: Readonly<Record<string, number>> = { Spark: 1, PySpark: 4, Flink: 1, 'Plain loop': 0.9 };

export const throughput: Part = async (settings) => {
  const chosen = (names: readonly string[] | undefined, name: string): boolean =>
    names?.some((one) => one.toLowerCase() === name.toLowerCase()) ?? true;
  const entries = new Map<Contender, Entry>();
  for (const contender of [...OURS, ...PEERS]) {
    if (![contender.engine, contender.variant ?? contender.engine].some((name) => chosen(settings.engines, name)))
      continue;
    const folder = join(settings.scratch, `contender-${entries.size}`);
    mkdirSync(folder);
    entries.set(contender, { ...contender, command: await contender.prepare(folder) });
  }

  const comparisons: Comparison[] = [];
  for (const workload of WORKLOAD_NAMES.filter((name) => chosen(settings.workloads, name))) {
    const { title, unit } = WORKLOADS[workload];
    console.error(title);
    const entered = [...entries].flatMap(([{ workloads }, entry]) => (workloads.includes(workload) ? [entry] : []));
    const results = await race(workload, entered, settings).catch((error: unknown) => {
      // The other workloads' results are still worth having.
      console.error(error);
      process.exitCode = 1;
      return [];
    });
    const fastestFirst = (engine: string): Series[] =>
      results.filter((one) => one.engine === engine).sort((a, b) => median(b.samples) - median(a.samples));
    for (const [engine, atLeast] of Object.entries(TARGETS)) {
      const [ours, ...slower] = fastestFirst(engine === 'Plain loop' ? 'Millrace on one core' : 'Millrace');
      const [theirs, ...others] = fastestFirst(engine);
      if (!ours || !theirs) continue;
      const target = { atLeast };
      comparisons.push({
        group: 'Throughput',
        measure: title,
        unit: `M ${unit}/s`,
        ours,
        theirs,
        target,
        others: engine === 'Spark' ? [...slower, ...others] : others,
      });
    }
  }
  return comparisons;
};
