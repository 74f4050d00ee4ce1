import { duration, setting } from './setting.js';

/** How streams receive, batch and checkpoint. */
export const STREAMING_SETTINGS = {
  'streaming.receiverRestartDelay': setting(duration, '2s', 'The longest wait before a receiver starts again.'),
};
