import { duration, flag, integer, optional, positiveDuration, setting, size, text, timer } from './setting.js';

/** How streams receive, batch and checkpoint. */
export const STREAMING_SETTINGS = {
  'streaming.blockInterval': optional(
    timer(positiveDuration),
    'How long a receiver gathers buffered records into a block. By default a fifth of the batch interval, up to `200ms`.',
  ),
  'streaming.pollInterval': setting(
    positiveDuration,
    '100ms',
    'The longest wait of an idle query without a trigger before it asks its sources again.',
  ),
  'streaming.receiverRestartDelay': setting(timer(duration), '2s', 'The longest wait before a receiver starts again.'),
  'streaming.receiver.writeAheadLog.enable': setting(
    flag,
    'false',
    'Writes received records to the checkpoint directory, in place of a replica, so that they outlive the driver.',
  ),
  'streaming.receiver.maxRate': setting(integer(0), '0', 'Records per second from one receiver. 0 is no limit.'),
  'streaming.backpressure.enabled': setting(flag, 'true', 'Limits each batch to what fits in the batch interval.'),
  'streaming.backpressure.initialRate': setting(
    integer(1),
    '25000',
    'Records per second from one source, until a batch has been timed.',
  ),
  'streaming.backpressure.minRate': setting(
    integer(1),
    '10',
    'Records per second that backpressure always lets through.',
  ),
  'streaming.maxLateBatches': setting(
    integer(0),
    '10',
    'How many intervals a stream may be behind and still run every batch time. Beyond it, it skips to the present.',
  ),
  'streaming.state.keyGroups': setting(
    integer(1, 65_536),
    '256',
    'The most partitions that state can ever have. A checkpoint keeps the number that it was made with.',
  ),
  'streaming.checkpoint.drop': optional(
    text,
    'Names of operators and sources, with commas between, whose stored data may be dropped if the program no longer fits it.',
  ),
  'streaming.deadLetters.maxRecords': setting(
    integer(1),
    '10000',
    'The most dead letters of one batch. One more fails it.',
  ),
  'streaming.deadLetters.maxSize': setting(size, '32m', "The most bytes of one batch's dead letters."),
  'streaming.unhandledFailureTimeout': setting(
    duration,
    '3s',
    'How long after a stream has failed the process exits, unless the program has awaited or stopped the stream.',
  ),
  'streaming.gracefulStopTimeout': setting(positiveDuration, '60s', 'The deadline of a graceful stop.'),
  'streaming.stopGracefullyOnShutdown': setting(flag, 'true', 'Whether SIGTERM starts a graceful stop.'),
  'streaming.stopMarker': optional(
    text,
    'A file that the driver makes at its start. Removing it starts a graceful stop.',
  ),
};
