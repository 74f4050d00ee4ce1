import { parseQueues } from '@millrace/common';
import { describe, expect, it } from 'vitest';
import { cluster, clusterWithQueues, SUPERVISED } from './fixtures/cluster.js';

const inQueue = (queue, more = {}) => ({ conf: { queue }, executorCores: 1, ...more });
const coresOf = (c) => Object.fromEntries(c.status().applications.map(({ id, cores }) => [id, cores]));

describe('a queue', () => {
  it('stops at its maximum, and says so', () => {
    const c = clusterWithQueues('batch=0:50', 4);
    expect(c.app('a', inQueue('batch', { maxCores: 4 }))).toEqual([
      'w0 launch app0.0 x1',
      'w0 launch app0.1 x1',
      "a grant 2: the queue 'batch' may use at most 2 cores, and uses 2",
    ]);
  });

  it('borrows idle cores, and gives back only what another queue is owed', () => {
    const c = clusterWithQueues('streams=50:100,batch=25:100', 4);
    c.app('a', inQueue('batch'));
    expect(coresOf(c)).toEqual({ app0: 4 });
    expect(c.app('b', inQueue('streams')).filter((line) => /retire|kill/.test(line))).toEqual([
      'a retire 3',
      'a retire 2',
    ]);
    c.fromApp('a', 'drop', { executorId: '3', reason: 'retired' });
    expect(c.exited('w0', 'app0.3')).toContain('w0 launch app1.0 x1');
    expect(c.send({ kind: 'retirement-overdue', workerId: 'w0', id: 'app0.2' })).toEqual(['w0 kill app0.2']);
    c.exited('w0', 'app0.2');
    expect(coresOf(c)).toEqual({ app0: 2, app1: 2 });
  });

  it('takes cores back for a waiting driver and its first executor', () => {
    const c = clusterWithQueues('streams=50:100', 4);
    c.app('a', { executorCores: 1 });
    expect(c.driver('d', { conf: { queue: 'streams' } })).toEqual(expect.arrayContaining(['a retire 3', 'a retire 2']));
    expect([...c.exited('w0', 'app0.3'), ...c.exited('w0', 'app0.2')].filter((line) => /launch/.test(line))).toEqual([
      'w0 launch d.1 x1',
    ]);
    expect(c.app('b', inQueue('streams', { driverId: 'd' }))).toContain('w0 launch app1.0 x1');
  });

  it('that does not exist is refused', () => {
    expect(clusterWithQueues('batch=0:50', 4).app('a', inQueue('bach'))).toEqual(['a ended UNKNOWN_QUEUE', 'close a']);
  });

  it.each([
    ['a', /'a' is not name=guaranteed:max/],
    ['a=60:50', /maximum of 'a'/],
    ['a=1:2,a=1:2', /given twice/],
    ['a=60:100,b=41:100', /add up to 101/],
  ])('is refused as %s', (text, problem) => {
    expect(() => parseQueues(text, 'deploy.queues')).toThrow(problem);
  });
});

it('drivers leave a core for an executor of each', () => {
  const c = cluster(4);
  expect(['d', 'e', 'f', 'g'].flatMap((id) => c.driver(id))).toEqual(['w0 launch d.1 x1', 'w0 launch e.1 x1']);
  expect(c.status('f').drivers[0].reason).toBe('it and its first executor need 2 cores, and the cluster can spare 0');
  c.app('a', { driverId: 'd' });
  c.app('b', { driverId: 'e' });
  expect(coresOf(c)).toEqual({ app0: 1, app1: 1 });
});

describe('a worker that shuts down', () => {
  it('has its executor replaced before it goes', () => {
    const c = cluster(1);
    c.app('a', { maxCores: 1 });
    c.worker('w1', 1);
    expect(c.fromWorker('w0', 'drain', {})).toEqual(['a retire 0', 'w1 launch app0.1 x1']);
  });

  it('has its supervised driver stop gracefully and start elsewhere', () => {
    const c = cluster(2);
    c.driver('d', SUPERVISED);
    c.worker('w1', 2);
    expect(c.fromWorker('w0', 'drain', {})).toEqual(['w0 terminate d.1']);
    expect(c.exited('w0', 'd.1', 0)).toEqual(['w1 launch d.2 x1']);
  });
});
