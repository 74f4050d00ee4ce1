// Everything that `import ... from 'millrace/zeromq'` offers.
export { type ZeromqSourceOptions, zeromqSource } from './zeromq-source.js';
