export { uploadProgram } from './artifacts/transfer.js';
export * from './client/application.js';
export * from './client/connect.js';
export type * from './master/console.js';
export * from './master/master.js';
export * from './spawn.js';
export * from './worker/worker.js';
