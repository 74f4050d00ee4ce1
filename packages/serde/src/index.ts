export * from './closure/index.js';
export * from './records/index.js';
