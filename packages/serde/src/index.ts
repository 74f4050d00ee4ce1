export * from './closure/index.js';
export { RecentCache } from './closure/recent-cache.js';
export * from './records/index.js';
