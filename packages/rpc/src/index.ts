export * from './addresses.js';
export * from './client.js';
export { isRefusal } from './grpc.js';
export { localLinkPair } from './link.js';
export * from './server.js';
export type * from './service.js';
