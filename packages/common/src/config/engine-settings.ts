import { LOG_LEVELS } from '../logger.js';
import { integer, oneOf, optional, setting } from './setting.js';

/** How jobs are scheduled and run. */
export const ENGINE_SETTINGS = {
  'log.level': optional(oneOf(LOG_LEVELS), "The engine's log level. By default `warn` on a terminal, else `info`."),
  'task.maxFailures': setting(integer(1), '4', 'Attempts of one task before its job fails.'),
};
