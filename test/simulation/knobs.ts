// A simulated job is too small and short to reach these limits, so each seed lowers some of them.

/** By file under `packages/`, a constant's name and its lowered value. */
export const KNOBS: Record<string, Record<string, number>> = {
  'storage/src/log/journal.ts': { MIN_TAIL_BYTES: 256, MAX_TAIL_FILES: 3 },
  'executor/src/threads/serve-thread.ts': { SMALL_BLOCKS_BYTES: 0 },
  'driver/src/scheduler/small-blocks.ts': { LIMIT_BYTES: 1024 },
  'streaming/src/state/state-operator.ts': { MIN_CHANGELOGS: 2 },
  'streaming/src/receivers/write-ahead-log.ts': { FILE_AGE_MS: 500 },
  'cluster/src/master/drivers.ts': { RETAINED_ATTEMPTS: 2 },
  'cluster/src/master/applications.ts': { RETAINED_EXECUTORS: 1, RETAINED_APPLICATIONS: 2 },
  'cluster/src/master/workers.ts': { RETAINED_WORKERS: 1 },
};

/** The knobs that the run under way has lowered. */
export const lowered = new Set<string>();
