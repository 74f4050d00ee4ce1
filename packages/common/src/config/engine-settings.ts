import { LOG_LEVELS } from '../logger.js';
import { MIB } from '../units.js';
import {
  decimal,
  duration,
  flag,
  integer,
  oneOf,
  optional,
  positiveDuration,
  positiveSize,
  setting,
  size,
  timer,
} from './setting.js';

/** How jobs are scheduled and run. */
/** A line becomes one string, and V8 has none of 512 MiB. */
const lineLength = (value: string, key: string): number => Math.min(500 * MIB, positiveSize(value, key));

export const ENGINE_SETTINGS = {
  'log.level': optional(oneOf(LOG_LEVELS), "The engine's log level. By default `warn` on a terminal, else `info`."),
  'default.parallelism': optional(integer(1, 65_536), "Partitions of a shuffle. By default, the executors' cores."),
  'task.maxFailures': setting(integer(1), '4', 'Attempts of one task before its job fails.'),
  'task.maxLosses': setting(
    integer(1),
    '16',
    'Times that one task may lose its executor or input before its job fails.',
  ),
  'task.timeout': optional(
    positiveDuration,
    'How long one attempt at a task may run before it is ended and retried. By default, for ever.',
  ),
  speculation: setting(flag, 'false', 'Starts a copy of a slow task, and uses whichever finishes first.'),
  'speculation.interval': setting(positiveDuration, '100ms', 'How often to look for slow tasks.'),
  'speculation.multiplier': setting(
    decimal(0, 1000),
    '3',
    "How many times its stage's median a task must take to be slow.",
  ),
  'speculation.quantile': setting(
    decimal(0, 1),
    '0.9',
    "The share of a stage's tasks that must have finished first, rounded down, and at least one.",
  ),
  'speculation.minTaskRuntime': setting(
    duration,
    '100ms',
    'No task is slow by the median before it has run this long.',
  ),
  'speculation.task.duration.threshold': optional(
    positiveDuration,
    'A task is slow after this long when too few have finished to give a median, as in a stage of one task.',
  ),
  'locality.wait': setting(duration, '3s', 'How long a task waits for the thread that holds its state.'),
  'executor.heartbeatInterval': setting(
    timer(positiveDuration),
    '1s',
    'How often an executor tells the driver that it lives.',
  ),
  'executor.heartbeatTimeout': setting(
    timer(positiveDuration),
    '10s',
    'Silence after which the driver gives an executor up.',
  ),
  'network.timeout': setting(timer(positiveDuration), '30s', 'How long an executor waits for a block from a peer.'),
  'memory.storageFraction': setting(decimal(0, 0.9), '0.3', "The share of an executor's memory that holds blocks."),
  'driver.maxResultSize': optional(
    size,
    "The most that one action may bring to the driver; 0 for no limit. By default half the driver's heap, up to 1g.",
  ),
  'input.maxLineLength': setting(
    lineLength,
    '16m',
    'The longest line that a file or a socket may hold. More than `500m` counts as that.',
  ),
};
