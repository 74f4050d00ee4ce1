import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { STABLE_AFTER_MS } from './applications.js';
import { cluster, GIB, SUPERVISED } from './fixtures/cluster.js';
import { freeOn } from './placement.js';

describe('placement', () => {
  it.each([
    ['takes all by default', [2, 4], {}, ['w1 launch app0.0 x4', 'w0 launch app0.1 x2', 'a grant 6']],
    ['spreads a limit', [4, 4], { maxCores: 3 }, ['w0 launch app0.0 x2', 'w1 launch app0.1 x1', 'a grant 3']],
    [
      'cuts executors to size',
      [5, 2],
      { executorCores: 2 },
      ['w0 launch app0.0 x2', 'w0 launch app0.1 x2', 'w1 launch app0.2 x2', 'a grant 6'],
    ],
    [
      'stops where memory ends',
      [4],
      { executorCores: 1, executorMemoryBytes: 5 * GIB, maxCores: 2 },
      [
        'w0 launch app0.0 x1',
        'a grant 1: an executor needs 5 GiB of memory, and no worker with free cores has more than 3 GiB free',
      ],
    ],
    ['runs on less', [4], { maxCores: 8 }, ['w0 launch app0.0 x4', 'a grant 4: asked for 8 cores, 4 are free']],
    ['waits for workers', [], {}, ['a grant 0: the cluster has no workers']],
    [
      'waits for a large worker',
      [2, 2],
      { executorCores: 3 },
      ['a grant 0: an executor needs 3 cores, and no worker has more than 2 free'],
    ],
    ['refuses the impossible', [4], { executorCores: 4, maxCores: 2 }, ['a ended BAD_RESOURCES', 'close a']],
    ['refuses another version', [4], { version: '2' }, ['a ended VERSION_MISMATCH', 'close a']],
  ])('%s', (_, workers, spec, effects) => {
    expect(cluster(...workers).app('a', spec)).toEqual(effects);
  });

  it('passes cores on only once their process is gone, and to a driver first', () => {
    const c = cluster(2);
    c.app('a');
    expect(c.app('b', { maxCores: 2 })).toEqual(['b grant 0: asked for 2 cores, 0 are free']);
    expect(c.driver('d')).toEqual([]);
    expect(c.status('d').drivers[0].reason).toBe('the driver needs 1 core, and no worker has more than 0 free');
    expect(c.send({ kind: 'disconnected', peer: 'a' })).toEqual(['w0 kill app0.0', 'close a']);
    expect(c.exited('w0', 'app0.0')).toEqual([
      'w0 launch d.1 x1',
      'b grant 0: the free cores are kept for another queue, or for a driver that has no executor yet',
    ]);
  });

  it('fills a thousand workers', () => {
    const c = cluster(...Array(1000).fill(4));
    expect(c.app('a').at(-1)).toBe('a grant 4000');
  });
});

describe('a dead executor', () => {
  it('is replaced at once, then after growing pauses, up to the limit', () => {
    const c = cluster(1);
    c.app('a');
    expect(c.exited('w0', 'app0.0')).toEqual(['a lost 0: died', 'w0 launch app0.1 x1']);
    expect(c.exited('w0', 'app0.1')).toEqual(['a lost 1: died', 'wake in 50', expect.stringMatching(/0: .* failing/)]);
    expect(c.wake()).toEqual(['w0 launch app0.2 x1', 'a grant 1']);
    expect(c.exited('w0', 'app0.2')).toContain('wake in 100');
    c.wake();
    expect(c.exited('w0', 'app0.3')).toEqual(['a lost 3: died', 'a ended EXECUTORS_FAILED', 'close a']);
  });

  it('counts once with those that started beside it', () => {
    const c = cluster(8);
    c.app('a', { executorCores: 1 });
    for (let id = 0; id < 8; id++) expect(c.exited('w0', `app0.${id}`)).toContain(`w0 launch app0.${id + 8} x1`);
  });

  it('is always replaced at once if it had run for a while', () => {
    const c = cluster(1);
    c.app('a');
    for (let id = 0; id < 100; id++) {
      c.started('w0', `app0.${id}`);
      c.now += STABLE_AFTER_MS;
      expect(c.exited('w0', `app0.${id}`)).toContain(`w0 launch app0.${id + 1} x1`);
    }
    expect(c.status().applications[0].executors).toHaveLength(51);
  });

  it('does not end an application that runs well elsewhere', () => {
    const c = cluster(1, 1);
    c.app('a');
    c.started('w0', 'app0.0');
    c.now += STABLE_AFTER_MS;
    for (let id = 1; id < 20; id++) {
      c.wake();
      c.exited('w1', `app0.${id}`);
    }
    expect(c.effects).toContainEqual(expect.objectContaining({ kind: 'wake', afterMs: 5000 }));
    expect(c.status().applications[0].state).toBe('RUNNING');
  });

  it('is killed once when the driver drops it', () => {
    const c = cluster(1);
    c.app('a');
    const drop = () => c.fromApp('a', 'drop', { executorId: '0', reason: 'frozen' });
    expect(drop()).toContain('w0 kill app0.0');
    expect(drop()).toEqual([]);
    expect(c.exited('w0', 'app0.0')).toEqual(['a lost 0: frozen', 'w0 launch app0.1 x1', 'a grant 1']);
  });
});

describe('a worker', () => {
  it('is lost with its link, and its executor moves', () => {
    const c = cluster(2, 2);
    c.app('a', { maxCores: 2 });
    expect(c.send({ kind: 'disconnected', peer: 'w0' })).toEqual([
      'close w0',
      'a lost 0: its worker w0 was lost (its connection dropped)',
      'w1 launch app0.2 x1',
    ]);
  });

  it('is lost after its timeout, and has its stale processes killed when it is back', () => {
    const c = cluster(1, 1);
    c.app('a');
    const tick = () => [...c.fromWorker('w1', 'heartbeat', {}), ...c.send({ kind: 'tick' })];
    c.now += 3_600_000;
    for (let ticks = 0; ticks < 10; ticks++) expect(tick()).toEqual([]);
    expect(tick()).toEqual(['close w0', 'a lost 0: its worker w0 was lost (it was silent for 1s)', 'a grant 1']);
    expect(c.exited('w0', 'app0.0')).toEqual([]);
    expect(c.worker('w0', 1, { processes: [c.held('app0.0')] }, 'again')).toEqual([
      'again kill app0.0',
      'again launch app0.2 x1',
      'a grant 2',
    ]);
    expect(c.exited('again', 'app0.0')).toEqual([]);
    expect(c.send({ kind: 'disconnected', peer: 'w0' })).toEqual([]);
  });

  it('of another version is refused', () => {
    expect(cluster().worker('w', 1, { version: '2' })).toEqual(['w refused VERSION_MISMATCH', 'close w']);
  });
});

describe('a driver', () => {
  const disconnect = (c, peer) => c.send({ kind: 'disconnected', peer });
  const kill = (c, id) => [c.send({ kind: 'kill', id }), c.exited('w0', 'd.1')];

  it.each([
    ['exits with 0', (c) => c.exited('w0', 'd.1', 0), 'FINISHED'],
    ['exits with 1', (c) => c.exited('w0', 'd.1'), 'FAILED'],
    ['drops its link first', (c) => [disconnect(c, 'a'), c.exited('w0', 'd.1')], 'FAILED'],
    ['loses its worker', (c) => disconnect(c, 'w0'), 'FAILED'],
    ['is killed', (c) => kill(c, 'd'), 'KILLED'],
    ['is killed by the id of its application', (c) => kill(c, 'app0'), 'KILLED'],
  ])('that %s takes its application along', (_, happen, state) => {
    const c = cluster(1, 1);
    c.driver('d');
    c.app('a', { driverId: 'd' });
    happen(c);
    expect(c.status('d')).toMatchObject({ drivers: [{ state }], applications: [{ state, cores: 0 }] });
    expect(c.app('late', { driverId: 'd' })).toEqual(['late ended DRIVER_ENDED', 'close late']);
  });

  it('that is killed while it waits never starts', () => {
    const c = cluster();
    c.driver('d');
    c.send({ kind: 'kill', id: 'd' });
    expect(c.worker('w', 1)).toEqual([]);
  });
});

it('never launches more than a worker has, and frees it all, whatever happens', () => {
  const action = fc.tuple(fc.nat(8), fc.nat(5), fc.integer({ min: 1, max: 4 }));
  const holds = (actions) => {
    const c = cluster();
    // What each link's worker really runs, known from the effects alone.
    const links = new Map();
    const exit = (peer, id) => links.get(peer).running.delete(id) && c.exited(peer, id);
    const observe = () => {
      for (const { kind, peer, message } of c.effects.splice(0)) {
        if (kind === 'close') links.delete(peer);
        if (message?.$case !== 'launch') continue;
        const { cores, spec } = message.value.role.value;
        const { running, capacity } = links.get(peer);
        running.set(message.value.processId, [cores ?? spec.cores, spec.executorMemoryBytes ?? spec.memoryBytes]);
        const total = (index) => [...running.values()].reduce((sum, need) => sum + need[index], 0);
        expect(total(0)).toBeLessThanOrEqual(capacity);
        expect(total(1)).toBeLessThanOrEqual(8 * GIB);
      }
    };
    for (const [step, [kind, pick, size]] of actions.entries()) {
      const peer = [...links.keys()][pick % links.size];
      const ids = [...c.state.drivers.keys(), ...c.state.applications.keys()];
      [
        () =>
          links.set(`p${step}`, { capacity: size, running: new Map() }) &&
          c.worker(`w${pick}x${size}`, size, { address: `w${pick}` }, `p${step}`),
        () =>
          c.app(`a${pick}`, {
            maxCores: size + pick,
            executorCores: pick % 3 || undefined,
            executorMemoryBytes: size * GIB,
          }),
        () => c.driver(`d${step}`, { ...(size > 2 && SUPERVISED), cores: 1 + (pick % 2), memoryBytes: size * GIB }),
        () => peer && exit(peer, [...links.get(peer).running.keys()][size - 1]),
        () => c.send({ kind: 'disconnected', peer: size > 2 ? peer : `a${pick}` }),
        () => c.send({ kind: 'kill', id: ids[pick] }),
        () => c.fromApp(`a${pick}`, 'drop', { executorId: String(size - 1), reason: 'frozen' }),
        () => c.wake(`app${pick}`),
        () => c.send({ kind: 'tick' }),
      ][kind]();
      observe();
    }
    for (const id of [...c.state.drivers.keys(), ...c.state.applications.keys()]) {
      c.send({ kind: 'kill', id });
      observe();
    }
    for (const [peer, { running }] of links) for (const id of [...running.keys()]) exit(peer, id);
    for (const worker of c.state.workers.values()) expect(freeOn(worker).cores).toBe(worker.spec.cores);
  };
  fc.assert(fc.property(fc.array(action, { minLength: 40, maxLength: 120 }), holds), { seed: 1, numRuns: 200 });
});
