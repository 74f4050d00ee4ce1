export type { ThreadSetup } from './threads/messages.js';
export { serveThread } from './threads/serve-thread.js';
