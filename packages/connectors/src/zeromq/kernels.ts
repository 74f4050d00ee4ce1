export { ZeromqReceiver } from './zeromq-source.js';
