import { describe, expect, it } from 'vitest';
import { Scheduler } from './scheduler.js';

let lastId = 0;
const node = (name, partitions, rest = {}) => ({ id: ++lastId, name, partitions, compute: name, ...rest });
const afterShuffle = (name, parent, partitions) => {
  const shuffle = { name: parent.name, group: `shuffle-${parent.name}`, node: parent, write: 'write' };
  return node(name, partitions, { dependencies: (partition) => [{ kind: 'shuffle', shuffle, partition }] });
};

/** Drives a scheduler by hand. A running task is known as `<node><partition>@<executor>`. */
function cluster(executors, options = {}) {
  const scheduler = new Scheduler({
    ...{ maxFailures: 3, maxLosses: 3, localityWaitMs: 100 },
    pack: (code) => ({ ...code, broadcasts: [], accumulators: [] }),
    encode: (plan) => plan,
    ...options,
  });
  const tasks = new Map();
  const effects = [];
  let clockMs = 0;
  const send = (event, nowMs = clockMs) => {
    for (const effect of scheduler.handle(event, nowMs)) {
      effects.push(effect);
      if (effect.kind !== 'launch') continue;
      for (const task of effect.tasks) {
        const name = `${effect.code.computes[task.plan.compute] ?? 'cached'}${task.partition}@${effect.executorId}`;
        tasks.set(tasks.has(name) ? `${name}'` : name, task);
      }
    }
  };
  const end = (name, $case, value, smallBlocks = []) => {
    const { id } = tasks.get(name);
    tasks.delete(name);
    send({ kind: 'taskEnded', ended: { id, outcome: { $case, value }, smallBlocks } });
  };
  const add = (id, cores = 1) => send({ kind: 'executorAdded', executor: { id, cores } });
  for (const [id, cores] of Object.entries(executors)) add(id, cores);
  return {
    ...{ send, end, add, tasks },
    /** Moves the clock, and fires each timer on the way. */
    advanceTo(nowMs) {
      for (;;) {
        const timer = effects.findLast(({ kind }) => kind === 'setTimer');
        if (!(timer?.atMs <= nowMs)) break;
        effects.push({ kind: 'setTimer', atMs: undefined });
        send({ kind: 'timerFired' }, timer.atMs);
      }
      clockMs = nowMs;
    },
    running: () => [...tasks.keys()].sort(),
    of: (kind) => effects.filter((effect) => effect.kind === kind),
    submit: (root, jobId = 1) =>
      send({
        kind: 'jobSubmitted',
        jobId,
        job: { name: root.name, node: root, partitions: [...Array(root.partitions).keys()] },
      }),
    succeed(name, { smallBlocks, ...output } = {}) {
      const shuffleBlocks = [{ id: `shuffle-${name.replace(/\d.*/, '')}/${name}`, offsets: [0, 5, 9] }];
      const nothing = { cached: [], accumulated: [], setAside: [] };
      end(name, 'succeeded', { value: name, shuffleBlocks, ...nothing, ...output }, smallBlocks);
    },
    lose(executorId) {
      for (const name of tasks.keys()) if (name.endsWith(`@${executorId}`)) tasks.delete(name);
      send({ kind: 'executorLost', executorId, reason: 'killed.' });
    },
  };
}

describe('stages', () => {
  it('reads map output in the order of the partitions, whichever finished first', () => {
    const c = cluster({ A: 1, B: 1 });
    c.submit(afterShuffle('reduce', node('map', 2), 2));
    c.succeed('map1@B');
    expect(c.running()).toEqual(['map0@A']);
    c.succeed('map0@A');
    expect(c.tasks.get('reduce1@B').plan.inputs[0].ranges).toEqual([
      { id: 'shuffle-map/map0@A', holders: ['A'], start: 5, end: 9 },
      { id: 'shuffle-map/map1@B', holders: ['B'], start: 5, end: 9 },
    ]);
    c.succeed('reduce1@B');
    c.succeed('reduce0@A');
    expect(c.of('jobSucceeded')).toMatchObject([{ results: ['reduce0@A', 'reduce1@B'] }]);
  });

  it('sends the newest small blocks along with their readers, and leaves the others to be fetched', () => {
    const c = cluster({ A: 1 });
    c.submit(afterShuffle('reduce', node('map', 3), 2));
    const small = (name, data) => ({ smallBlocks: [{ id: `shuffle-map/${name}`, data }] });
    c.succeed('map0@A', small('map0@A', new Uint8Array(8 * 2 ** 20 - 300)));
    c.succeed('map1@A', small('map1@A', Uint8Array.of(0, 1, 2, 3, 4, 5, 6, 7, 8)));
    c.succeed('map2@A');
    c.succeed('reduce0@A');
    expect(c.tasks.get('reduce1@A').sent).toEqual([
      { id: 'shuffle-map/map1@A', start: 5, data: Uint8Array.of(5, 6, 7, 8) },
    ]);
  });

  it("starts no task of a job whose last stage's closure cannot travel", () => {
    const pack = ({ computes }) => {
      if (computes.includes('reduce')) throw new Error('a socket');
      return { computes, broadcasts: [] };
    };
    const c = cluster({ A: 1 }, { pack });
    c.submit(afterShuffle('reduce', node('map', 1), 1));
    expect([c.running(), c.of('jobFailed')[0].error.message]).toEqual([[], 'a socket']);
  });

  it('keeps a shared stage for the job that is left, and kills it with the last', () => {
    const c = cluster({ A: 1 });
    const root = afterShuffle('reduce', node('map', 1), 1);
    c.submit(root, 1);
    c.submit(root, 2);
    c.send({ kind: 'jobCancelled', jobId: 1 });
    expect(c.of('kill')).toEqual([]);
    c.send({ kind: 'jobCancelled', jobId: 2 });
    expect(c.of('kill')).toHaveLength(1);
    c.succeed('map0@A');
    expect([c.running(), c.of('release')[0].release.blocks]).toEqual([[], ['shuffle-map/map0@A']]);
  });

  it('frees a shuffle only when no job needs it', () => {
    const c = cluster({ A: 1 });
    c.submit(afterShuffle('reduce', node('map', 1), 1));
    c.succeed('map0@A');
    c.send({ kind: 'released', groups: ['shuffle-map'] });
    expect(c.of('release')).toEqual([]);
    c.succeed('reduce0@A');
    expect(c.of('release')[0].release.blocks).toEqual(['shuffle-map']);
  });
});

describe('failures', () => {
  it('retries elsewhere, and fails the job at the limit', () => {
    const c = cluster({ A: 1, B: 1 });
    c.submit(node('map', 1));
    for (const name of ['map0@A', 'map0@B', 'map0@A'])
      c.end(name, 'failed', { name: 'Error', message: 'no', frames: [] });
    expect(c.of('jobFailed')[0].error.message).toBe('Error: no\nTask 0 of map failed 3 times, last on executor A.');
  });

  it('makes only the lost map output again, and does not count its accumulators twice', () => {
    const c = cluster({ A: 1, B: 1 });
    c.submit(afterShuffle('reduce', node('map', 2), 2));
    for (const name of ['map0@A', 'map1@B']) c.succeed(name, { accumulated: [1] });
    c.succeed('reduce0@A');
    c.lose('B');
    expect(c.running()).toEqual(['map1@A']);
    c.succeed('map1@A', { accumulated: [1] });
    c.succeed('reduce1@A');
    expect([c.of('jobSucceeded').length, c.of('accumulate').length]).toEqual([1, 2]);
  });

  it('ignores a late report about a block that has been made again', () => {
    const c = cluster({ A: 2, B: 1 });
    c.submit(afterShuffle('reduce', node('map', 1), 2));
    c.succeed('map0@A');
    const missing = { blockId: 'shuffle-map/map0@A', holders: ['A'], reason: '' };
    const [first, second] = c.running();
    c.end(first, 'blockMissing', missing);
    c.succeed(c.running()[0], { shuffleBlocks: [{ id: 'shuffle-map/again', offsets: [0, 1, 2] }] });
    c.end(second, 'blockMissing', missing);
    expect(c.running().map((name) => name.split('@')[0])).toEqual(['reduce0', 'reduce1']);
  });

  it('gives up on a task that takes each executor with it', () => {
    const c = cluster({ A: 1, B: 1, C: 1, D: 1 });
    c.submit(node('map', 1));
    for (const id of 'ABC') c.lose(id);
    expect(c.of('jobFailed')[0].error.code).toBe('TASK_LOST');
  });

  it('goes back to the lineage of a cached partition that is lost', () => {
    const c = cluster({ A: 1, B: 1 });
    const cached = node('map', 1, { storage: { memory: true } });
    c.submit(cached, 1);
    c.succeed('map0@A', { cached: [{ nodeId: cached.id, partition: 0, blockIds: ['x'], holders: ['B'] }] });
    c.submit(cached, 2);
    expect(c.running()).toEqual(['cached0@B']);
    c.lose('B');
    expect(c.running()).toEqual(['map0@A']);
  });
});

describe('placement', () => {
  it('prefers the holder of the input, but does not wait for it', () => {
    const c = cluster({ A: 1, B: 1, C: 1 });
    c.submit(node('map', 3, { locality: (partition) => [partition === 2 ? 'A' : 'C'] }));
    expect(c.running()).toEqual(['map0@C', 'map1@B', 'map2@A']);
  });

  it('waits for the thread that holds its state, but only so long', () => {
    const c = cluster({ A: 1, B: 1 });
    const state = node('state', 1, { residence: 'r' });
    c.submit(state, 1);
    c.succeed('state0@A');
    c.submit(node('slow', 1), 2);
    c.submit(state, 3);
    expect([c.running(), c.of('setTimer').at(-1).atMs]).toEqual([['slow0@A'], 100]);
    c.send({ kind: 'timerFired' }, 100);
    expect(c.running()).toEqual(['slow0@A', 'state0@B']);
    expect(c.of('release')).toMatchObject([{ executorId: 'A', release: { residents: ['r/0'], slot: 0 } }]);
  });

  it('spreads state again when a lost executor is replaced', () => {
    const c = cluster({ A: 1 });
    const state = node('state', 2, { residence: 'r' });
    c.submit(state, 1);
    for (const name of ['state0@A', 'state1@A']) c.succeed(name);
    c.add('B');
    c.submit(state, 2);
    expect(c.running()).toEqual(['state0@A', 'state1@B']);
  });
});

describe('stragglers', () => {
  const rules = { intervalMs: 10, multiplier: 3, quantile: 0.9, minRuntimeMs: 50 };
  const speculating = (executors, more, options) =>
    cluster(executors, { speculation: { ...rules, ...more }, ...options });
  const failure = { name: 'Error', message: 'boom', frames: [] };

  it.each([
    ['three medians have passed', {}, 40, 130],
    ['the shortest runtime has passed', {}, 1, 60],
    ['the threshold has passed, if no task has finished', { thresholdMs: 200 }, undefined, 210],
  ])('copies a task once, to another executor, when %s', (_, more, quickMs, copyAtMs) => {
    const c = speculating({ A: 3, B: 3 }, more);
    c.submit(node('map', quickMs ? 2 : 1));
    c.advanceTo(quickMs ?? 0);
    if (quickMs) c.succeed('map1@B');
    c.advanceTo(copyAtMs - 1);
    expect(c.running()).toEqual(['map0@A']);
    c.advanceTo(copyAtMs);
    expect(c.running()).toEqual(['map0@A', 'map0@B']);
    c.advanceTo(10_000);
    expect(c.running()).toHaveLength(2);
  });

  it('waits for the quantile, and shares an executor only when it is the only one', () => {
    const c = speculating({ A: 4 });
    c.submit(node('map', 4));
    for (const name of ['map1@A', 'map2@A']) c.succeed(name);
    c.advanceTo(1000);
    expect(c.running()).toEqual(['map0@A', 'map3@A']);
    c.succeed('map3@A');
    c.advanceTo(1010);
    expect(c.running()).toEqual(['map0@A', "map0@A'"]);
  });

  it.each([
    ['map0@A', 'map0@B'],
    ['map0@B', 'map0@A'],
  ])('uses all of %s and nothing of %s, even if that succeeds too', (winner, loser) => {
    const c = speculating({ A: 1, B: 1 });
    const source = node('map', 2, { storage: {} });
    const output = (name) => ({
      accumulated: [name],
      cached: [{ nodeId: source.id, partition: 0, blockIds: [`cache/${name}`], holders: [name.at(-1)] }],
    });
    c.submit(afterShuffle('reduce', source, 1));
    c.succeed('map1@B');
    c.advanceTo(100);
    c.succeed(winner, output(winner));
    expect(c.of('kill')).toMatchObject([{ taskId: c.tasks.get(loser).id }]);
    c.succeed(loser, output(loser));
    expect(c.tasks.get(`reduce0@${winner.at(-1)}`).plan.inputs[0].ranges[0].id).toBe(`shuffle-map/${winner}`);
    expect(c.of('accumulate').map(({ accumulated }) => accumulated)).toEqual([[winner]]);
    expect(c.of('release').flatMap(({ release }) => release.blocks)).toEqual([
      `shuffle-map/${loser}`,
      `cache/${loser}`,
    ]);
  });

  it.each([
    ['A', 'B'],
    ['B', 'A'],
  ])('makes the winner %s the home of live state, and clears %s once its attempt has ended', (winner, loser) => {
    const c = speculating({ A: 1, B: 1 }, { thresholdMs: 50 });
    c.submit(node('state', 1, { residence: 'totals' }));
    c.advanceTo(100);
    expect(c.of('release')).toEqual([]);
    c.succeed(`state0@${winner}`);
    const before = c.of('release').length;
    c.succeed(`state0@${loser}`);
    const evictions = c.of('release').filter(({ release }, at) => at >= before && release.residents.length > 0);
    expect(evictions).toMatchObject([{ executorId: loser, release: { residents: ['totals/0'], slot: 0 } }]);
    c.submit(node('state', 1, { residence: 'totals' }), 2);
    expect(c.running()).toEqual([`state0@${winner}`]);
  });

  it('kills the loser at once, and keeps the first result, while the rest of the stage still runs', () => {
    const c = speculating({ A: 1, B: 1, C: 1 }, { thresholdMs: 50 });
    c.submit(node('map', 2));
    c.advanceTo(100);
    c.succeed('map0@C');
    expect(c.of('kill')).toMatchObject([{ executorId: 'A' }]);
    for (const name of ['map0@A', 'map1@B']) c.succeed(name);
    expect(c.of('jobSucceeded')[0].results).toEqual(['map0@C', 'map1@B']);
  });

  it('does not hold a failure against a partition while its rival runs', () => {
    const c = speculating({ A: 1, B: 1 }, { thresholdMs: 50 }, { maxFailures: 1 });
    c.submit(node('map', 1));
    c.advanceTo(100);
    c.end('map0@B', 'failed', failure);
    expect([c.running(), c.of('jobFailed')]).toEqual([['map0@A'], []]);
    c.end('map0@A', 'failed', failure);
    expect(c.of('jobFailed')).toHaveLength(1);
  });

  it('makes no copy of a task whose input has been lost', () => {
    const c = speculating({ A: 1, B: 1, C: 1 }, { thresholdMs: 50 });
    c.submit(afterShuffle('reduce', node('map', 2), 1));
    for (const name of ['map0@A', 'map1@B']) c.succeed(name);
    c.lose('B');
    c.advanceTo(100);
    expect([c.running(), c.of('jobFailed')]).toEqual([['reduce0@A'], []]);
  });

  it('ends a task at its deadline, retries it elsewhere, and at last says why', () => {
    const c = cluster({ A: 1, B: 1 }, { timeoutMs: 1000, maxFailures: 2 });
    c.submit(node('map', 1));
    c.advanceTo(999);
    expect(c.of('kill')).toEqual([]);
    c.advanceTo(1000);
    expect([c.of('kill').length, c.running()]).toEqual([1, ['map0@A', 'map0@B']]);
    c.end('map0@A', 'killed', {});
    c.advanceTo(2000);
    expect(c.of('jobFailed')[0].error.message).toMatch(/still running after 1s \(task.timeout\).*\n.*failed 2 times/);
  });
});
