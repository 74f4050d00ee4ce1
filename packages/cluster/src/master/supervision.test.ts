import { describe, expect, it } from 'vitest';
import { ATTEMPT_STABLE_AFTER_MS } from './drivers.js';
import { cluster, SUPERVISED } from './fixtures/cluster.js';

/** Attempt 1 of `d` on w0, and its executor on w1. */
function running(limits = {}) {
  const c = cluster(1, 1);
  c.driver('d', { supervision: { ...SUPERVISED.supervision, ...limits } });
  c.started('w0', 'd.1');
  c.app('a', { driverId: 'd', driverAttempt: 1 });
  return c;
}
const request = (c, kind, id = 'd') => c.send({ kind, id });

describe('a supervised driver', () => {
  it('is launched again in the step that hears of its death, and its old attempt is shut out', () => {
    const c = running();
    expect(c.exited('w0', 'd.1')).toEqual(['w1 kill app0.0', 'a ended DRIVER_ENDED', 'close a', 'w0 launch d.2 x1']);
    expect(c.app('old', { driverId: 'd', driverAttempt: 1 })).toEqual(['old ended DRIVER_ENDED', 'close old']);
    c.exited('w1', 'app0.0');
    expect(c.app('new', { driverId: 'd', driverAttempt: 2 })).toContain('w1 launch app1.0 x1');
  });

  it('waits for room for an executor too when its worker is lost', () => {
    const c = running();
    expect(c.send({ kind: 'disconnected', peer: 'w0' })).toContain('w1 kill app0.0');
    expect(c.exited('w1', 'app0.0')).toEqual([]);
    expect(c.worker('w0', 1, { processes: [c.held('d.1')] }, 'again')).toEqual([
      'again kill d.1',
      'again launch d.2 x1',
    ]);
  });

  it.each([
    ['exit 0', (c) => c.exited('w0', 'd.1', 0), 'FINISHED'],
    ['a kill', (c) => [request(c, 'kill'), c.exited('w0', 'd.1')], 'KILLED'],
    ['a stop', (c) => [request(c, 'stop'), c.exited('w0', 'd.1', 0)], 'FINISHED'],
    ['a stop of its application that fails', (c) => [request(c, 'stop', 'app0'), c.exited('w0', 'd.1')], 'FAILED'],
    [
      'a stop that loses its worker',
      (c) => [request(c, 'stop'), c.send({ kind: 'disconnected', peer: 'w0' })],
      'FAILED',
    ],
    ['a stop between attempts', (c) => [c.send({ kind: 'disconnected', peer: 'w0' }), request(c, 'stop')], 'KILLED'],
  ])('is not restarted after %s', (_, happen, state) => {
    const c = running();
    happen(c);
    expect(c.worker('spare', 4)).toEqual([]);
    expect(c.status('d').drivers).toMatchObject([{ state, attempts: 1 }]);
  });

  it('is killed when its stop is overdue', () => {
    const c = running();
    expect(request(c, 'stop')).toEqual(['w0 terminate d.1', 'wake in 11000']);
    expect(request(c, 'stop')).toEqual([]);
    expect(request(c, 'stop-overdue')).toEqual(['w0 kill d.1']);
    c.exited('w0', 'd.1');
    expect(c.status('d').drivers).toMatchObject([{ state: 'FAILED', reason: 'it missed the deadline of its stop' }]);
  });

  it('backs off up to a cap, and ends at its limit with the batch named', () => {
    const c = running({ maxAttempts: 11 });
    const waits = Array.from({ length: 11 }, (_, index) => {
      c.wake('d');
      c.exited('w0', `d.${index + 1}`, 1, { batch: { id: 7, attempts: index + 1 } });
      return c.effects.find(({ kind }) => kind === 'wake')?.afterMs ?? 0;
    });
    expect(waits).toEqual([0, 250, 500, 1000, 2000, 4000, 8000, 16_000, 30_000, 30_000, 0]);
    const reason = expect.stringMatching(/maxAttempts \(11 within 1h\).*batch 7 has failed 11 times$/);
    expect(c.status('d').drivers).toMatchObject([{ state: 'FAILED', attempts: 11, reason }]);
  });

  it.each([
    ['committed a batch', 1000, { progressed: true }],
    ['ran for long', ATTEMPT_STABLE_AFTER_MS, {}],
  ])('is restarted at once, for good, if each attempt %s and old failures lapse', (_, lifeMs, exit) => {
    const c = running({ validityIntervalMs: 3 * lifeMs });
    for (let attempt = 1; attempt < 100; attempt++) {
      c.started('w0', `d.${attempt}`);
      c.now += lifeMs;
      expect(c.exited('w0', `d.${attempt}`, 1, exit)).toContain(`w0 launch d.${attempt + 1} x1`);
    }
  });

  it('keeps its core from a greedy application while it backs off', () => {
    const c = cluster(2);
    c.driver('d', SUPERVISED);
    c.app('greedy');
    c.exited('w0', 'd.1');
    expect(c.exited('w0', 'd.2')).toEqual(['wake in 250']);
    expect(c.wake('d')).toEqual(['w0 launch d.3 x1']);
  });
});

describe('a client-mode application', () => {
  const exit = (exitCode) => (c) => c.send({ kind: 'exit-reported', exit: { appIds: ['app0'], exitCode } });
  const finish = (c) => c.fromApp('a', 'finish', { exitFollows: true });
  const drop = (c) => c.send({ kind: 'disconnected', peer: 'a' });
  const ask = (kind) => (c) => request(c, kind, 'app0');

  it.each([
    ['dies', [drop], 'FAILED'],
    ['exits 0', [exit(0), drop], 'FINISHED'],
    ['exits 0, and its link drops first', [drop, exit(0)], 'FINISHED'],
    ['finishes, then fails', [finish, exit(1)], 'FAILED'],
    ['is killed, and so fails', [ask('kill'), exit(1)], 'KILLED'],
    ['is stopped', [ask('stop'), finish, exit(0)], 'FINISHED'],
    ['ignores a stop', [ask('stop'), ask('stop-overdue')], 'FAILED'],
  ])('that %s', (_, events, state) => {
    const c = cluster(1);
    c.app('a');
    for (const event of events) event(c);
    expect(c.status().applications).toMatchObject([{ state, cores: 0 }]);
    expect(c.state.applications.get('app0').stopping).toBe(false);
  });
});
