export * from './server/guard.js';
