import { expect, it } from 'vitest';
import { Config, SETTINGS } from './config.js';

it('lets later layers override earlier ones, with or without the prefix', () => {
  const config = new Config({ 'spark.cores.max': 2, 'my.own': 'kept' }, undefined, {
    'cores.max': '4',
    'my.own': undefined,
  });
  expect(config.entries).toEqual({ 'cores.max': '4', 'my.own': 'kept' });
  expect(new Config(config.entries).get('cores.max')).toBe(4);
});

it('has a readable default, or none, for every key', () => {
  const config = new Config();
  for (const [key, { fallback }] of Object.entries(SETTINGS)) {
    expect([key, config.get(key) === undefined, config.isSet(key)]).toEqual([key, fallback === undefined, false]);
  }
});

it.each([
  [{ 'spark.task.maxFailure': 1 }, "There is no setting 'spark.task.maxFailure'. Did you mean 'task.maxFailures'?"],
  [{ 'Executor.Memory': '1g' }, "Did you mean 'executor.memory'?"],
  [{ 'cores.max': 0 }, "cores.max must be a whole number, 1 or more, not '0'."],
  [{ 'cores.max': 1.5 }, 'cores.max must be a whole number'],
  [{ 'executor.memory': 512 }, 'executor.memory must be a size with a unit'],
  [{ 'worker.timeout': '0s' }, 'worker.timeout must be longer than zero'],
  [{ 'worker.logs.maxSize': '0' }, 'worker.logs.maxSize must be more than zero'],
  [{ 'log.level': 'loud' }, 'log.level must be one of debug, info'],
])('refuses %j', (input, message) => {
  expect(() => new Config(input)).toThrow(message);
});

it.each(['network.timeout', 'executor.heartbeatInterval', 'worker.timeout', 'streaming.receiverRestartDelay'])(
  'keeps a huge %s within what a timer can wait',
  (key) => expect(new Config({ [key]: '10000000s' }).get(key)).toBe(24 * 86_400_000),
);

it('warns of keys that only the JVM has', () => {
  const config = new Config({
    'spark.serializer': 'Kryo',
    'spark.executor.extraJavaOptions': '-X',
    'my.serializer': 'x',
  });
  expect(config.warnings().map((warning) => warning.split(' ')[0])).toEqual([
    'serializer',
    'executor.extraJavaOptions',
  ]);
});
