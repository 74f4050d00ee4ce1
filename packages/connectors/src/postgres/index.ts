// Everything that `import ... from 'millrace/postgres'` offers.
export type { TlsOptions } from '../endpoint.js';
export { type PostgresSinkOptions, postgresSink } from './postgres-sink.js';
