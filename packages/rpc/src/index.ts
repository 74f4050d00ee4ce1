export * from './addresses.js';
export * from './client.js';
export { isRefusal, MAX_MESSAGE_BYTES } from './grpc.js';
export { localLinkPair } from './link.js';
export * from './server.js';
export type * from './service.js';
