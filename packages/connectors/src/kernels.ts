// What the built-in connectors run on executors. Both sides provide this module, so its exports travel by reference.
export { SocketReceiver } from './socket-source.js';
