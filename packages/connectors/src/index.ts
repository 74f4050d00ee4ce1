export * as connectorKernels from './kernels.js';
export { socketSource } from './socket-source.js';
