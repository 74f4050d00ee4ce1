import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { cluster, SUPERVISED } from './fixtures/cluster.js';

const OF_D = { driverId: 'd', driverAttempt: 1, maxCores: 1 };

/** Attempt 1 of `d` on w0, and its executor on w1. */
function running() {
  const c = cluster(1, 1);
  c.driver('d', SUPERVISED);
  c.app('a', OF_D);
  return c;
}
const back = (c, id, ...processes) => c.worker(id, 1, { processes });

describe('a master with records', () => {
  it.each([
    ['runs on', {}, [], 'RUNNING'],
    ['died', { exitCode: 1 }, ['w0 launch d.2 x1'], 'WAITING'],
    ['exited 0', { exitCode: 0 }, [], 'FINISHED'],
    ['never reached its worker', undefined, ['w0 launch d.1 x1'], 'WAITING'],
  ])('gets back a driver that %s, and does not start it elsewhere meanwhile', (_, report, effects, state) => {
    const c = running();
    expect(c.restart()).toEqual(['probe w0', 'probe w1', 'probe a']);
    expect(back(c, 'w1')).toEqual([]);
    expect(back(c, 'w0', ...(report ? [c.held('d.1', report)] : []))).toEqual(effects);
    expect(c.status('d').drivers).toMatchObject([{ state }]);
  });

  it.each([
    ['its address refuses', (c) => c.send({ kind: 'probed', id: 'w0', listening: false })],
    ['another has its address', (c) => c.worker('heir', 1, { address: 'w0', memoryBytes: 1 })],
    [
      'it stays silent',
      (c) =>
        Array.from({ length: 10 }, () => [c.fromWorker('spare', 'heartbeat', {}), c.send({ kind: 'tick' })]).flat(2),
    ],
  ])("moves a worker's driver when %s", (_, happen) => {
    const c = running();
    c.restart();
    expect([...c.worker('spare', 2), ...c.send({ kind: 'probed', id: 'w0', listening: true })]).toEqual([]);
    expect(happen(c)).toContain('spare launch d.2 x1');
  });

  it('replaces an executor that died, under a new id, once a busy driver is back', () => {
    const c = cluster(1);
    c.app('a');
    c.restart();
    back(c, 'w0', c.held('app0.0', { exitCode: 1 }));
    for (let ticks = 0; ticks < 30; ticks++) {
      c.fromWorker('w0', 'heartbeat', {});
      c.send({ kind: 'probed', id: 'app0', listening: true });
      expect(c.send({ kind: 'tick' })).toEqual(['probe a']);
    }
    expect(c.resume('a', 'app0')).toEqual(['w0 launch app0.1 x1', 'a grant 1']);
  });

  it('makes no second application for a driver that missed its answer', () => {
    const c = running();
    c.restart();
    c.app('a', OF_D);
    expect(c.status().applications).toHaveLength(1);
  });

  it.each([
    ['stop', 'w0 terminate d.1', 'FAILED'],
    ['kill', 'w0 kill d.1', 'KILLED'],
  ])('sees a %s through', (kind, effect, state) => {
    const c = running();
    c.send({ kind, id: 'd' });
    expect(c.restart().includes('wake in 11000')).toBe(kind === 'stop');
    expect(back(c, 'w0', c.held('d.1'))).toEqual([effect]);
    c.exited('w0', 'd.1');
    expect(c.status('d').drivers).toMatchObject([{ state, attempts: 1 }]);
  });
});

describe('a master without records', () => {
  it.each([['wxa'], ['wax'], ['xwa'], ['xaw'], ['awx'], ['axw']])('adopts all, arriving in the order %s', (order) => {
    const c = running();
    c.restart({ withRecords: false });
    const arrive = {
      w: () => back(c, 'w0', c.held('d.1')),
      x: () => back(c, 'w1', c.held('app0.0')),
      a: () => c.resume('a', 'app0', OF_D),
    };
    const effects = [c.worker('spare', 4), ...[...order].map((who) => arrive[who]()), c.wake('d'), c.wake('app0')];
    expect(effects.flat().filter((line) => /launch|kill|ended/.test(line))).toEqual([]);
    expect(c.status('d')).toMatchObject({ drivers: [{ state: 'RUNNING' }], applications: [{ cores: 1 }] });
    expect(c.exited('w0', 'd.1')).toContain('spare launch d.2 x1');
  });

  it.each([
    ['first', (old, current) => [old(), current()], {}, ['w0 kill d.1']],
    ['last', (old, current) => [current(), old()], {}, ['w0 kill d.1']],
    ['first, and dead', (old, current) => [old(), current()], { exitCode: 1 }, []],
    ['first, having exited 0', (old, current) => [old(), current()], { exitCode: 0 }, []],
  ])('keeps the later of two attempts, when the earlier comes %s', (_, arrive, report, expected) => {
    const c = running();
    c.send({ kind: 'disconnected', peer: 'w0' });
    c.exited('w1', 'app0.0');
    c.worker('spare', 1, { memoryBytes: 1 });
    c.restart({ withRecords: false });
    const effects = arrive(
      () => back(c, 'w0', c.held('d.1', report)),
      () => back(c, 'w1', c.held('d.2')),
    );
    expect([...effects.flat(), ...c.exited('w0', 'd.1'), ...c.wake('d')].filter((line) => !/^wake/.test(line))).toEqual(
      expected,
    );
    expect(c.status('d').drivers).toMatchObject([{ state: 'RUNNING', workerId: 'w1', attempts: 2 }]);
  });

  it('does not restart a driver that was stopping, or use an executor id again', () => {
    const c = running();
    c.restart({ withRecords: false });
    back(c, 'w0', c.held('d.1', { terminated: true, exitCode: 1 }));
    expect(c.wake('d')).toEqual([]);
    c.resume('client', 'app9', {}, 5);
    expect(c.wake('app9')).toContain('w0 launch app9.5 x1');
  });
});

/** Workers that obey like real ones, under a master that may die before its effects leave it. */
function simulate(actions) {
  const c = cluster();
  const workers = new Map();
  const over = new Set();
  const everRan = new Set();
  const alive = () => [...workers.values()].flatMap(({ held }) => [...held.values()].filter(({ exit }) => !exit));
  const obey = (worker, { $case, value }) => {
    if ($case === 'accepted') worker.clusterId = value.clusterId;
    if ($case === 'forget') worker.held.delete(value);
    if ($case === 'kill' && worker.held.has(value)) die(worker, value, undefined);
    if ($case !== 'launch') return;
    const { driverId } = value.role.value;
    expect(alive().map(({ launch }) => launch.role.value.driverId)).not.toContain(driverId);
    expect([everRan.has(value.processId), over.has(driverId)]).toEqual([false, false]);
    everRan.add(value.processId);
    worker.held.set(value.processId, { launch: value, pid: 1 });
    worker.outbox.push(['started', { processId: value.processId, pid: 1 }]);
  };
  const die = (worker, processId, exitCode) => {
    const held = worker.held.get(processId);
    if (!held || held.exit) return;
    held.exit = { processId, exitCode, reason: 'died' };
    worker.outbox.push(['exited', held.exit]);
  };
  const deliver = () => {
    c.save();
    for (const { kind, peer, message } of c.effects.splice(0))
      if (kind === 'to-worker' && workers.has(peer)) obey(workers.get(peer), message);
  };
  const talk = (id) => {
    const worker = workers.get(id);
    if (worker.linked) return worker.outbox.length > 0 && c.fromWorker(id, ...worker.outbox.shift());
    Object.assign(worker, { linked: true, outbox: [] });
    return c.worker(id, 2, { clusterId: worker.clusterId, processes: [...worker.held.values()] });
  };
  const restart = () => {
    const before = c.status().drivers.map(({ reason, ...rest }) => rest);
    c.restart();
    expect(c.status().drivers).toMatchObject(before);
    for (const worker of workers.values()) worker.linked = false;
  };
  for (const [step, [kind, pick, crash]] of actions.entries()) {
    if (workers.size < 3) workers.set(`w${step}`, { held: new Map(), outbox: [] });
    const [id, worker] = [...workers][pick % workers.size];
    const driverId = [...c.state.drivers.keys()][pick % c.state.drivers.size] ?? '';
    const actionsByKind = [
      () =>
        c.state.drivers.size < 4 &&
        c.driver(`d${step}`, { supervision: { ...SUPERVISED.supervision, maxAttempts: 999 } }),
      () => die(worker, [...worker.held.keys()][pick % worker.held.size], pick === 0 ? 0 : 1),
      () => c.wake(driverId),
      () => pick < 2 && over.add(driverId) && c.send({ kind: pick ? 'stop' : 'kill', id: driverId }),
      () => pick < 2 && workers.delete(id) && worker.linked && c.send({ kind: 'disconnected', peer: id }),
    ];
    (actionsByKind[kind] ?? (() => talk(id)))();
    if (crash === 0) restart();
    deliver();
    for (const { id, state, exitCode } of c.status().drivers) if (state === 'FINISHED' && exitCode === 0) over.add(id);
  }

  for (const id of ['x', 'y']) workers.set(id, { held: new Map(), outbox: [] });
  for (let round = 0; round < 20; round++) {
    const gone = [...c.state.workers.keys()].filter((id) => !workers.has(id));
    const steps = [
      ...gone.map((id) => () => c.send({ kind: 'probed', id, listening: false })),
      ...[...workers.keys()].map((id) => () => talk(id)),
      ...[...c.state.drivers.keys()].flatMap((id) => [
        () => c.wake(id),
        () => over.has(id) && c.send({ kind: 'stop-overdue', id }),
      ]),
    ];
    for (const act of steps) {
      act();
      deliver();
    }
  }
  const wanted = [...c.state.drivers.keys()].filter(
    (id) => !over.has(id) && c.state.drivers.get(id).ended?.exitCode !== 0,
  );
  expect(
    alive()
      .map(({ launch }) => launch.role.value.driverId)
      .sort(),
  ).toEqual(wanted.sort());
}

it('runs each supervised driver once at most, and in the end once exactly, wherever the master dies', () => {
  const action = fc.tuple(fc.nat(10), fc.nat(6), fc.nat(7));
  fc.assert(fc.property(fc.array(action, { minLength: 60, maxLength: 150 }), simulate), { seed: 1, numRuns: 80 });
});
