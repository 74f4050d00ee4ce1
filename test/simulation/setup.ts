import { KNOBS } from './knobs.js';
import type { Random } from './world/random.js';

export const CHECKPOINT = '/shared/checkpoint';
export const INPUT = '/shared/input';
export const OUTPUT = '/shared/output';

/** The cluster and the job that a seed stands for. */
export function chooseSetup(random: Random) {
  const workers = random.integer(2, 4);
  const cores = random.integer(2, 3);
  const input = random.pick(['receiver', 'receiver', 'log', 'files'] as const);
  // Without the write-ahead log, a receiver is promised to survive only some faults.
  const replicasOnly = input === 'receiver' && random.chance(0.15);
  const hasNeighbour = !replicasOnly && random.chance(0.2);
  const takesAllCores = !hasNeighbour && random.chance(0.4);
  return {
    workers: replicasOnly ? 4 : workers,
    cores,
    input,
    replicasOnly,
    /** A batch program, in a queue of its own, that takes every core that it can. */
    hasNeighbour,
    executorCores: takesAllCores ? undefined : replicasOnly ? 4 : hasNeighbour ? 1 : random.integer(1, 3),
    outputs: random.pick([
      ['ranks'],
      ['totals'],
      ['windows'],
      ['ranks', 'windows'],
      ['sorted'],
      ['updates'],
      ['closed'],
      ['pairs'],
    ] as const),
    knobs: Object.values(KNOBS).flatMap((knobs) => Object.keys(knobs).filter(() => random.chance(0.5))),
    isBucket: random.chance(0.3),
    masterKeepsRecords: random.chance(0.85),
    intervalMs: random.pick([500, 1000] as const),
    partitions: random.pick([undefined, undefined, 1, 5] as const),
    hasTaskTimeout: random.chance(0.2),
    maxRate: random.pick([0, 0, 8] as const),
    speculation: random.chance(0.3),
    oneCoreEach: hasNeighbour || random.chance(0.5),
  };
}

export type Setup = ReturnType<typeof chooseSetup>;
export type OutputName = Setup['outputs'][number];

export const isQuery = ({ outputs }: Setup): boolean => ['updates', 'closed', 'pairs'].includes(outputs[0]);

export function jobSettings(setup: Setup): Record<string, string> {
  const settings = {
    'cores.max': setup.executorCores,
    'executor.cores': setup.oneCoreEach ? 1 : undefined,
    'default.parallelism': setup.partitions,
    queue: setup.hasNeighbour ? 'streams' : undefined,
    'streaming.receiver.writeAheadLog.enable': !setup.replicasOnly,
    speculation: setup.speculation,
    'task.timeout': setup.hasTaskTimeout && !setup.replicasOnly ? '2s' : undefined,
    'streaming.receiver.maxRate': setup.maxRate,
    'executor.heartbeatTimeout': '3s',
    'network.timeout': '5s',
    'streaming.pollInterval': '200ms',
  };
  return Object.fromEntries(
    Object.entries(settings).flatMap(([key, value]) => (value === undefined ? [] : [[key, `${value}`]])),
  );
}
