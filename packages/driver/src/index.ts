export type { ExecutorLink } from './attached-executor.js';
export { Driver } from './driver.js';
export { retireExecutor } from './retirement.js';
