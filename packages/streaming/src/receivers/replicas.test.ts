import { Config, setLogLevel } from '@millrace/common';
import { Driver } from '@millrace/driver';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Replicas } from './replicas.js';

const PATIENCE_MS = 500;

/** An executor's id starts with its worker's: `a1` and `a2` share one. */
function setUp(ids, grant = ids.length) {
  vi.useFakeTimers();
  setLogLevel('silent');
  const driver = new Driver(new Config());
  const { roster } = driver;
  const onChange = vi.fn();
  const replicas = new Replicas(roster, { wanted: 2, patienceMs: PATIENCE_MS, onChange });
  const sent = [];
  const listeners = new Map();
  const say = (id, $case, value) => listeners.get(id).onMessage({ message: { $case, value } });
  const attach = (id) => {
    const send = ({ message }) => sent.push({ to: id, ...message });
    roster.attach({ send, close() {}, listen: (listener) => listeners.set(id, listener) });
    say(id, 'hello', { id, workerId: id[0], address: '', cores: 1 });
  };
  roster.setGrant(grant);
  ids.forEach(attach);
  onTestFinished(() => {
    replicas.close();
    driver.end();
    vi.useRealTimers();
  });
  return {
    ...{ replicas, roster, attach, onChange },
    copied: (from, holder) => say(from, 'blockCopied', { id: 'g/0', holder }),
    /** The executors that have been sent this kind of message since the last call. */
    told: (kind) =>
      sent
        .splice(0)
        .filter(({ $case }) => $case === kind)
        .map(({ to }) => to),
  };
}

test.each([
  ['two workers', ['a1', 'b1'], 2, ['a1', 'b1'], true],
  ['two workers, while a third executor is on its way', ['a1', 'b1'], 3, ['a1', 'b1'], true],
  ['one replica of a possible two', ['a1', 'b1'], 2, ['a1'], false],
  ['one worker of a possible two', ['a1', 'a2', 'b1'], 3, ['a1', 'a2'], false],
  ['the only worker', ['a1', 'a2'], 2, ['a1', 'a2'], true],
  ['the only executor', ['a1'], 1, ['a1'], true],
  ['the only executor, while another is on its way', ['a1'], 2, ['a1'], false],
  ['executors that are gone', ['a1'], 1, ['b1', 'c1'], false],
])('a block on %s', (_, executors, grant, holders, safe) => {
  const { replicas } = setUp(executors, grant);
  replicas.add('g/0', holders);
  expect(replicas.isSafe('g/0')).toBe(safe);
});

test('each lost replica is made again, once', () => {
  const { replicas, roster, attach, copied, told } = setUp(['a1', 'b1', 'c1']);
  replicas.add('g/0', ['a1', 'b1']);
  roster.remove('a1', 'killed');
  roster.setGrant(2);
  expect(told('copyBlock')).toEqual(['b1']);
  copied('b1', 'c1');
  roster.remove('b1', 'killed');
  expect([replicas.holdersOf('g/0'), told('copyBlock')]).toEqual([['c1'], []]);
  attach('d1');
  expect(told('copyBlock')).toEqual(['c1']);
  roster.remove('c1', 'killed');
  expect(replicas.holdersOf('g/0')).toEqual([]);
});

test('replicas on one worker spread when another appears, even if the copier dies', () => {
  const { replicas, roster, attach, copied, told } = setUp(['a1', 'a2']);
  replicas.add('g/0', ['a1', 'a2']);
  attach('b1');
  roster.remove('a1', 'killed');
  expect(told('copyBlock')).toEqual(['a1', 'a2']);
  copied('a2', 'b1');
  expect(replicas.isSafe('g/0')).toBe(true);
});

test.each([undefined, 'gone'])('a copy that went to %s is tried again after a pause', (holder) => {
  const { replicas, copied, told } = setUp(['a1', 'b1']);
  replicas.add('g/0', ['a1']);
  copied('a1', holder);
  expect([replicas.holdersOf('g/0'), told('copyBlock')]).toEqual([['a1'], ['a1']]);
  vi.advanceTimersByTime(100);
  expect(told('copyBlock')).toEqual(['a1']);
});

test('a copy that lands after its release is released too', () => {
  const { replicas, copied, told } = setUp(['a1', 'b1']);
  replicas.add('g/0', ['a1']);
  replicas.release(['g/0']);
  vi.advanceTimersByTime(PATIENCE_MS / 10);
  told('release');
  copied('a1', 'b1');
  vi.advanceTimersByTime(PATIENCE_MS / 10);
  expect([replicas.holdersOf('g/0'), told('release')]).toEqual([[], ['a1', 'b1']]);
});

test('an executor that never comes is not waited for without end', () => {
  const { replicas, onChange } = setUp(['a1'], 2);
  replicas.add('g/0', ['a1']);
  expect(replicas.isSafe('g/0')).toBe(false);
  onChange.mockClear();
  vi.advanceTimersByTime(PATIENCE_MS);
  expect([onChange.mock.calls.length, replicas.isSafe('g/0')]).toEqual([1, true]);
});
