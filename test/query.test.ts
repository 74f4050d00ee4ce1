import { Context, count, fileSink, foreachBatchSink, memorySink, Receiver, tumbling } from 'millrace';
import { afterAll, beforeAll, expect, it, onTestFinished } from 'vitest';
import { tempDir, until } from './harness.js';

const newContext = (conf = {}) => new Context({ master: 'local[2]', conf: { 'log.level': 'silent', ...conf } });
let context;
beforeAll(() => {
  context = newContext();
});
afterAll(() => context.stop());

/** A source over an array that the test adds to. It cannot count ahead, and notes when it is asked. */
function growing(rows, perBatch = Number.POSITIVE_INFINITY) {
  const asked = [];
  const advance = async (start = 0) => {
    asked.push(Date.now());
    return rows.length > start ? { offset: Math.min(rows.length, start + perBatch) } : undefined;
  };
  const splits = async (start, end) => [rows.slice(start, end)];
  return { asked, kind: 'array', open: () => ({ advance, splits }), read: (records) => [{ records }] };
}

async function started(starting) {
  const query = await starting;
  onTestFinished(() => query.stop());
  return query;
}

it("reports its life and each batch's progress, with Spark's fields", async () => {
  const [rows, events, sink] = [[], [], memorySink()];
  const listener = new Proxy({}, { get: (_, name) => (event) => events.push([name, event]) });
  context.streams.addListener(listener);
  onTestFinished(() => context.streams.removeListener(listener));
  const windows = context
    .readStream(growing(rows))
    .withWatermark((time) => time, 0)
    .groupBy()
    .window(tumbling('10s'));
  const query = await started(windows.agg({ n: count() }).writeStream(sink, { name: 'windows' }));
  await query.processAllAvailable();
  expect([query.status.message, query.lastProgress]).toEqual(['Waiting for data to arrive', undefined]);

  rows.push(2000, 4000, 12_000);
  await query.processAllAvailable();
  expect(sink.records).toEqual([{ key: null, window: { start: 0, end: 10_000 }, n: 2 }]);
  rows.push(1000, 3000);
  await query.processAllAvailable();
  const iso = (ms) => new Date(ms).toISOString();
  expect(query.recentProgress).toMatchObject([
    {
      ...{ id: query.id, runId: query.runId, name: 'windows', batchId: 0, numInputRows: 3 },
      eventTime: { min: iso(2000), max: iso(12_000), avg: iso(6000) },
      sources: [{ description: 'array', startOffset: null, endOffset: 3, numInputRows: 3 }],
      stateOperators: [{ operatorName: 'agg', numRowsTotal: 2, numRowsUpdated: 2, numRowsRemoved: 0 }],
    },
    {
      numInputRows: 0,
      eventTime: { watermark: iso(12_000) },
      stateOperators: [{ numRowsRemoved: 1 }],
      sink: { numOutputRows: 1 },
    },
    { numInputRows: 2, numLateRows: 2, stateOperators: [{ numRowsTotal: 1, numRowsDroppedByWatermark: 2 }] },
  ]);

  expect(await query.awaitTermination(1)).toBe(false);
  await query.stop({ graceful: true });
  expect([query.isActive, query.status.message, context.streams.active]).toEqual([false, 'Stopped', []]);
  const names = events.map(([name]) => name);
  expect([...new Set(names)]).toEqual(['onQueryStarted', 'onQueryIdle', 'onQueryProgress', 'onQueryTerminated']);
});

it('asks an idle source ever more rarely, and with an interval once in each', async () => {
  const [eager, paced] = [growing([]), growing([])];
  const query = await started(context.readStream(eager).writeStream(memorySink()));
  await started(context.readStream(paced).writeStream(memorySink(), { trigger: '200ms' }));
  await until(() => paced.asked.length >= 4 && eager.asked.length >= 9);
  // Timers fire late under load, never early, so these bounds cannot be missed by chance.
  expect(eager.asked[8] - eager.asked[0]).toBeGreaterThan(400);
  expect(paced.asked[3] - paced.asked[0]).toBeGreaterThan(200);
  expect(query.lastProgress).toBeUndefined();
});

it("takes a receiver's records, and drains them", async () => {
  class Slow extends Receiver<number> {
    async onStart(signal) {
      for (let n = 0; !signal.aborted; n++)
        await new Promise((resolve) => setTimeout(resolve, 20)).then(() => this.store([n]));
    }
  }
  const sink = memorySink();
  const query = await started(context.readStream(new Slow()).writeStream(sink));
  await until(() => sink.records.length >= 5);
  await query.stop({ graceful: true });
  expect(sink.records).toEqual(sink.records.map((_, n) => n));
  await expect(context.readStream(new Slow()).writeStream(sink, { trigger: 'availableNow' })).rejects.toThrow(
    'cannot work with a receiver',
  );
});

it('ends by itself with availableNow, and goes on from there under the same id', async () => {
  const [rows, checkpoint] = [['a', 'a', 'b'], tempDir()];
  const drain = async () => {
    const sink = memorySink();
    const totals = context
      .readStream(growing(rows, 2))
      .groupBy((word) => word)
      .agg({ n: count() });
    const query = await totals.writeStream(sink, { outputMode: 'update', trigger: 'availableNow', checkpoint });
    await query.awaitTermination();
    return [query.id, sink.batches.map(({ id, records }) => [id, ...records])];
  };
  const [id, batches] = await drain();
  expect(batches).toEqual([
    [0, { key: 'a', n: 2 }],
    [1, { key: 'b', n: 1 }],
  ]);
  rows.push('a');
  expect(await drain()).toEqual([id, [[2, { key: 'a', n: 3 }]]]);
});

it('fires a processing-time timeout on a stream that has gone quiet', async () => {
  const sink = memorySink();
  const alarm = (key, _, state) => (state.hasTimedOut() ? [key] : (state.setTimeoutDuration(100) ?? []));
  const alarms = context
    .readStream(growing(['door']))
    .groupBy((name) => name)
    .flatMapGroupsWithState(alarm, { timeout: 'processingTime' });
  const query = await started(alarms.writeStream(sink));
  await until(() => sink.records.length > 0);
  await query.processAllAvailable();
  expect([sink.records, query.recentProgress.length]).toEqual([['door'], 2]);
});

it('keeps the queries of one context apart, and stops them with it', async () => {
  const own = newContext({ 'task.maxFailures': 1 });
  onTestFinished(() => own.stop());
  const [rows, sink, checkpoint] = [[], memorySink(), tempDir()];
  const numbers = own.readStream(growing(rows));
  const good = await numbers.writeStream(sink, { name: 'good', checkpoint });
  const bad = await numbers.map((n) => n.missing.field).writeStream(foreachBatchSink((rdd) => rdd.count()));
  await expect(numbers.writeStream(sink, { name: 'good' })).rejects.toThrow("named 'good' is active");
  await expect(numbers.writeStream(sink, { checkpoint })).rejects.toThrow('Another active query has the checkpoint');
  await expect(numbers.dropDuplicates().writeStream(fileSink(tempDir()))).rejects.toThrow(
    'needs a checkpoint directory',
  );
  await expect(numbers.writeStream(sink, { trigger: 'once' })).rejects.toThrow("unless it is 'availableNow'");

  const anyEnded = own.streams.awaitAnyTermination();
  rows.push(1);
  await expect(anyEnded).rejects.toThrow('Batch 0 failed');
  expect(bad.status.message).toMatch(/^Terminated with exception: Batch 0 failed/);
  rows.push(2);
  await good.processAllAvailable();
  expect([sink.records, own.streams.active]).toEqual([[1, 2], [good]]);
  await own.stop();
  await good.awaitTermination();
});
