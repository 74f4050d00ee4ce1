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
  const send = (event, nowMs = 0) => {
    for (const effect of scheduler.handle(event, nowMs)) {
      effects.push(effect);
      if (effect.kind !== 'launch') continue;
      for (const task of effect.tasks) {
        tasks.set(`${effect.code.computes[task.plan.compute] ?? 'cached'}${task.partition}@${effect.executorId}`, task);
      }
    }
  };
  const end = (name, $case, value) => {
    const { id } = tasks.get(name);
    tasks.delete(name);
    send({ kind: 'taskEnded', ended: { id, outcome: { $case, value } } });
  };
  const add = (id, cores = 1) => send({ kind: 'executorAdded', executor: { id, cores } });
  for (const [id, cores] of Object.entries(executors)) add(id, cores);
  return {
    ...{ send, end, add, tasks },
    running: () => [...tasks.keys()].sort(),
    of: (kind) => effects.filter((effect) => effect.kind === kind),
    submit: (root, jobId = 1) =>
      send({
        kind: 'jobSubmitted',
        jobId,
        job: { name: root.name, node: root, partitions: [...Array(root.partitions).keys()] },
      }),
    succeed(name, output = {}) {
      const shuffleBlocks = [{ id: `shuffle-${name.replace(/\d.*/, '')}/${name}`, offsets: [0, 5, 9] }];
      end(name, 'succeeded', { value: name, shuffleBlocks, cached: [], accumulated: [], setAside: [], ...output });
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
