export { reportToGraphite } from './server/graphite.js';
export * from './server/guard.js';
export * from './server/listener.js';
export * from './server/local-backend.js';
export * from './server/master-backend.js';
export type { Site, SubmissionRequest } from './server/site.js';
export * from './server/sites.js';
