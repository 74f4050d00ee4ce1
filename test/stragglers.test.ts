import { closeSync, existsSync, openSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Context, fileSink, StreamingContext } from 'millrace';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { tempDir, until } from './harness.js';

const range = (count) => Array.from({ length: count }, (_, n) => n);

/** True for one caller only, among all processes. */
function isFirst(file) {
  try {
    closeSync(openSync(file, 'wx'));
    return true;
  } catch {
    return false;
  }
}

function spin() {
  for (;;);
}

function contextOf(master, conf) {
  const context = new Context({ master, conf: { 'log.level': 'error', 'executor.memory': '256m', ...conf } });
  onTestFinished(() => context.stop());
  return context;
}

it('overtakes a stuck map task, state update and sink write, and counts each once', async () => {
  const dir = tempDir();
  const context = contextOf('local-cluster[2,1,256]', { speculation: true, 'locality.wait': '100ms' });
  const ssc = new StreamingContext({ context, batchInterval: 20 }).checkpoint(join(dir, 'checkpoint'));
  const [seen, batches, keys] = [context.accumulator(0), 6, 20];
  const stickOnce = (where) => isFirst(join(dir, where)) && spin();
  ssc
    .stream({
      kind: 'rounds',
      open: () => ({
        advance: async (start = 0) => (start < batches ? { offset: start + 1 } : undefined),
        splits: async (_, round) => [0, 1].map((half) => ({ round, half })),
      }),
      read: ({ round, half }) => [{ records: range(keys / 2).map((n) => [2 * n + half, round]) }],
    })
    .map(([key, round]) => {
      seen.add(1);
      if (key === 7 && round === 2) stickOnce('map');
      return [key, round];
    })
    .mapWithState((key, round, state) => {
      // Changed in place before the stall, so the loser's live state is a wrong one.
      const rounds = state.getOption() ?? [];
      state.update(rounds);
      rounds.push(round);
      if (key === 7 && round === 3) stickOnce('state');
      return `${key}:${rounds.join('')}`;
    })
    .map((line) => {
      if (line === '7:1234') stickOnce('sink');
      return line;
    })
    .writeTo(fileSink(join(dir, 'out')));
  let done = 0;
  ssc.addStreamingListener({ onBatchCompleted: () => done++ });
  await ssc.start();
  await Promise.race([until(() => done > batches), ssc.awaitTermination()]);
  await ssc.stop();

  const published = readdirSync(join(dir, 'out')).filter((name) => name.startsWith('part-'));
  const lines = published.flatMap((name) =>
    readFileSync(join(dir, 'out', name), 'utf8')
      .trim()
      .split('\n'),
  );
  const expected = range(keys).flatMap((key) => range(batches).map((n) => `${key}:${'123456'.slice(0, n + 1)}`));
  expect(lines.sort()).toEqual(expected.sort());
  expect(seen.value).toBe(batches * keys);
  expect(readdirSync(dir)).toEqual(expect.arrayContaining(['map', 'state', 'sink']));
});

it('ends and retries a task that spins or awaits for ever, and says so when it always does', async () => {
  const dir = tempDir();
  const context = contextOf('local[2]', { 'task.timeout': '3s', 'task.maxFailures': 2 });
  const never = () => new Promise(() => {});
  const stuckOnce = context.parallelize([0, 1], 2).mapPartitions(async ([n]) => {
    if (isFirst(join(dir, `task-${n}`))) await [spin, never][n]();
    return [n];
  });
  expect(await stuckOnce.collect()).toEqual([0, 1]);
  await expect(context.parallelize([0], 1).mapPartitions(never).count()).rejects.toThrow(
    /still running after 3s \(task\.timeout\).*failed 2 times/s,
  );
});

describe('mapAsync', () => {
  let context;
  beforeAll(() => {
    context = new Context({ master: 'local[2]', conf: { 'log.level': 'error', 'task.maxFailures': 1 } });
  });
  afterAll(() => context.stop());

  it('keeps order and its limit, and slides on past a slow call at the edge of a chunk, but not for ever', async () => {
    const [count, slow] = [20_000, 8191];
    const calls = { inFlight: 0, started: 0 };
    const results = await context
      .parallelize([count], 1)
      .flatMap(range)
      .mapAsync(
        async (n) => {
          const inFlight = ++calls.inFlight;
          calls.started++;
          await new Promise(setImmediate);
          // It holds on until nothing else is running, which is when the window has got as far as it may.
          while (n === slow && calls.inFlight > 1) await sleep(1);
          calls.inFlight--;
          return { n, inFlight, lead: calls.started - n };
        },
        { concurrency: 7 },
      )
      .collect();
    expect(results.map(({ n }) => n)).toEqual(range(count));
    expect(Math.max(...results.map(({ inFlight }) => inFlight))).toBe(7);
    expect(results[slow].lead).toBeGreaterThan(500);
    expect(results[slow].lead).toBeLessThan(1500);
  });

  it('aborts the other calls of a failed task, and those of a killed one, and keeps its threads', async () => {
    const dir = tempDir();
    const threads = () =>
      context
        .parallelize([0, 1], 2)
        .map(() => (globalThis.threadMark ??= Math.random()))
        .collect();
    const before = await threads();
    const failing = context.parallelize(range(8), 2).mapAsync(
      async (n, { signal }) => {
        writeFileSync(join(dir, `started-${n}`), '');
        while (n === 1 && !existsSync(join(dir, 'started-5'))) await sleep(5);
        if (n === 1) throw new Error('no luck');
        await sleep(600_000, undefined, { signal }).finally(() => writeFileSync(join(dir, `aborted-${n}`), ''));
      },
      { concurrency: 2 },
    );
    await expect(failing.collect()).rejects.toThrow('no luck\nIn mapAsync');
    await until(() => readdirSync(dir).length === 7);
    expect(readdirSync(dir).join(' ')).toBe('aborted-0 aborted-4 aborted-5 started-0 started-1 started-4 started-5');
    expect(before).toEqual(expect.arrayContaining(await threads()));
    expect(() => failing.mapAsync(String, { concurrency: 0 })).toThrow('concurrency must be');
  });
});
