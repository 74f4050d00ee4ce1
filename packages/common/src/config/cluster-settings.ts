import { DEFAULT_QUEUE, parseQueues } from './queues.js';
import {
  flag,
  integer,
  oneOf,
  optional,
  positiveDuration,
  positiveSize,
  setting,
  size,
  text,
  timer,
} from './setting.js';

/** Where an application runs, and how the master and workers behave. */
export const CLUSTER_SETTINGS = {
  'app.name': optional(text, "The application's name. By default, the entry file's."),
  master: setting(text, 'local[*]', 'Where the application runs.'),
  'submit.deployMode': setting(oneOf(['client', 'cluster']), 'client', 'Where the driver runs: here, or on a worker.'),
  queue: setting(text, DEFAULT_QUEUE, "The master's queue that the application's cores count against."),
  'cores.max': optional(integer(1), 'Executor cores for the whole application. By default, all that are free.'),
  'executor.cores': optional(integer(1), 'Cores of one executor. By default, all that its worker grants at once.'),
  'executor.memory': setting(size, '1g', "Memory of one executor: its threads' heaps and its blocks."),
  'executor.bindAddress': optional(text, 'Set on a worker: where its executors listen. By default, its `--host`.'),
  'executor.host': optional(
    text,
    'Set on a worker: the host by which its executors are reached. By default, as it is.',
  ),
  'driver.bindAddress': optional(text, "Where a driver listens. By default, `driver.host`, or its worker's `--host`."),
  'driver.host': optional(
    text,
    "The host by which executors reach a driver. By default, its address towards the master, or its worker's.",
  ),
  'driver.port': setting(integer(0, 65_535), '0', 'The port on which a driver listens. 0 picks a free one.'),
  'driver.cores': setting(integer(1), '1', 'Cores that a cluster-mode driver takes.'),
  'driver.memory': setting(size, '1g', "The driver's heap limit."),
  'driver.supervise': setting(flag, 'false', 'Whether a cluster-mode driver is restarted when it fails.'),
  'driver.maxAttempts': setting(
    integer(1, 100_000),
    '50',
    'Failures within the validity interval that end a supervised driver.',
  ),
  'driver.attemptFailuresValidityInterval': setting(
    positiveDuration,
    '1h',
    'How long a failure counts against `driver.maxAttempts`.',
  ),
  'driver.heartbeatTimeout': setting(
    timer(positiveDuration),
    '10s',
    'How long a supervised driver may be frozen before it is replaced. Being busy does not count.',
  ),
  'upgrade.timeout': setting(
    positiveDuration,
    '5m',
    'How long the new code of `submit --replace` has for its check, and again for its first commit.',
  ),
  'worker.timeout': setting(timer(positiveDuration), '10s', 'Silence after which the master gives a worker up.'),
  'worker.drainTimeout': setting(
    positiveDuration,
    '30s',
    'After SIGTERM, how long a worker waits for its work to move away.',
  ),
  'worker.logs.maxSize': setting(
    positiveSize,
    '32m',
    "The size at which a worker starts a new file of a process's stdout or stderr.",
  ),
  'worker.logs.maxFiles': setting(integer(1), '3', 'The files that a worker keeps of each such log.'),
  'worker.cleanup.appDataTtl': setting(
    positiveDuration,
    '7d',
    "How long a master or worker keeps an upload, or an ended process's folder, that nothing uses.",
  ),
  'deploy.queues': setting(
    parseQueues,
    'default=0:100',
    "The master's queues, each with its guaranteed and its maximum per cent of the cores.",
  ),
  'etcd.prefix': setting(text, '/millrace', "Where in etcd a cluster's masters keep their keys."),
  'etcd.leaseTimeout': setting(
    timer(positiveDuration),
    '3s',
    'Silence after which a standby takes over from the leading master.',
  ),
  'etcd.caFile': optional(text, "A PEM file with the authority behind etcd's certificates."),
  'etcd.certFile': optional(text, 'A PEM file with the certificate that a master shows to etcd.'),
  'etcd.keyFile': optional(text, 'A PEM file with the key of `etcd.certFile`.'),
  'deploy.maxExecutorRetries': setting(integer(0), '10', 'Replacements in a row for executors that die at start.'),
  'deploy.maxUploadSize': setting(size, '1g', 'The largest bundle or file that the master takes.'),
};
