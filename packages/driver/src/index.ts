export { Driver } from './driver.js';
export { retireExecutor } from './retirement.js';
export { briefly, snapshotOf } from './telemetry/activity.js';
export type { Collector, StreamProbe } from './telemetry/collector.js';
