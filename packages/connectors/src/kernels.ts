// What the built-in connectors run on executors. Both sides provide this module, so its exports travel by reference.

export { findColumns } from './files/csv/print-rows.js';
export { readFileSplit } from './files/read-pieces.js';
export { stageFile } from './files/stage-file.js';
export { HttpReceiver } from './http/http-receiver.js';
export { readRateSplit } from './rate-source.js';
export { SocketReceiver } from './socket-source.js';
