export { Executor } from './executor.js';
