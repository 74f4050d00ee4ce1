// The life of a receiver: where it runs, how it restarts and stops, and how fast it may go.
import { once } from 'node:events';
import { createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { Receiver, StreamingContext, socketSource } from 'millrace';
import { expect, onTestFinished, test } from 'vitest';
import { runMillrace, tempDir, until } from './harness.js';

const upTo = (count) => Array.from({ length: count }, (_, index) => index + 1);

/** Starts a stream of each receiver. Each has its `records`, and its `batches` with their sizes. */
async function startStreams(receivers, { master = 'local[1]', conf = {} } = {}) {
  const ssc = new StreamingContext({ master, batchInterval: '50ms', conf: { 'log.level': 'silent', ...conf } });
  onTestFinished(() => ssc.stop());
  const streams = Object.entries(receivers).map(([name, receiver]) => {
    const seen = { records: [], batches: [], errors: [], executors: [] };
    ssc.stream(receiver, { name }).foreachRDD(async (rdd) => {
      const records = await rdd.collect();
      seen.records.push(...records);
      seen.batches.push(records.length);
    });
    ssc.addStreamingListener({
      onReceiverStarted: (info) => info.name === name && seen.executors.push(info.executorId),
      onReceiverError: (info) => info.name === name && seen.errors.push(info.lastErrorMessage),
    });
    return [name, seen];
  });
  await ssc.start();
  return { ssc, ...Object.fromEntries(streams) };
}

/** Stores 1 to 30, going on from its position, and calls `mishap` after 10 and after 20. */
class Counter extends Receiver {
  constructor(mishap) {
    super();
    this.mishap = mishap;
  }

  async onStart() {
    for (let next = (this.position ?? 0) + 1; next <= 30; next++) {
      await this.store([next], { position: next });
      if (next === 10 || next === 20) await this.mishap(this);
    }
  }
}

test('receivers run side by side, and each goes on from its position however it fails', async () => {
  const { ssc, ...streams } = await startStreams(
    {
      throws: new Counter(() => Promise.reject(new Error('thrown in onStart'))),
      crashes: new Counter(() => new Promise(() => setImmediate(() => JSON.parse('uncaught')))),
      exits: new Counter(() => process.exit(3)),
      // Its loop is still going when the restart's delay is over, and must not store beside the next one.
      lingers: new Counter(async (receiver) => {
        receiver.restart('asked for', undefined, 0);
        await sleep(30);
      }),
    },
    { master: 'local-cluster[2,1,512]' },
  );
  await until(() => Object.values(streams).every(({ records }) => records.includes(30)));
  await ssc.stop({ graceful: true });

  const reasons = { throws: 'thrown in onStart', crashes: 'uncaught', exits: 'process.exit(3)', lingers: 'asked for' };
  for (const [name, { records, errors }] of Object.entries(streams)) {
    expect(records, name).toEqual(upTo(30));
    expect(errors, name).toEqual([expect.stringContaining(reasons[name]), expect.stringContaining(reasons[name])]);
  }
  expect(streams.throws.executors[0]).not.toBe(streams.crashes.executors[0]);
});

test.each([
  { deaths: 3, code: 0, says: 'loaded 4 times' },
  { deaths: 4, code: 1, says: 'process.exit(7)' },
])('a receiver whose first $deaths threads die as they load ends with $code', async ({ deaths, code, says }) => {
  const dir = tempDir({
    'frail.ts': `
      import { appendFileSync, statSync } from 'node:fs';
      import { isMainThread } from 'node:worker_threads';
      import { Receiver } from 'millrace';
      if (!isMainThread) {
        appendFileSync('loads', '.');
        if (statSync('loads').size <= ${deaths}) process.exit(7);
      }
      export class Frail extends Receiver { onStart() {} }`,
    'main.ts': `
      import { statSync } from 'node:fs';
      import { StreamingContext } from 'millrace';
      import { Frail } from './frail.js';
      const ssc = new StreamingContext({ batchInterval: '1h' });
      ssc.stream(new Frail()).foreachRDD(() => {});
      await ssc.start();
      console.log('loaded', statSync('loads').size, 'times');
      await ssc.stop();`,
  });
  const ended = await runMillrace(['submit', '--master', 'local[1]', 'main.ts'], { cwd: dir });
  expect(ended.code, ended.stderr).toBe(code);
  expect(code === 0 ? ended.stdout : ended.stderr).toContain(says);
});

test('a position counts as it was when it was given, and a bad call is refused without harm', async () => {
  class Careless extends Receiver {
    async onStart() {
      if (this.position) return this.store([`resumed at ${this.position.offset}`]);
      const codeOf = (call) => call.catch(({ code }) => code);
      const codes = [await codeOf(this.store('text')), await codeOf(this.store(['never'], { position: () => 1 }))];
      const position = { offset: 1 };
      const stored = this.store(codes, { position });
      position.offset = 2;
      await stored;
      process.exit(1);
    }
  }
  const { careless } = await startStreams({ careless: new Careless() });
  await until(() => careless.records.length >= 3);
  expect(careless.records).toEqual(['BAD_ARGUMENT', expect.stringMatching(/^[A-Z_]+$/), 'resumed at 1']);
});

test("a receiver's thread has a small young generation, which cannot creep up for hours", async () => {
  class Limits extends Receiver {
    onStart() {
      return this.store([process.getBuiltinModule('node:worker_threads').resourceLimits.maxYoungGenerationSizeMb]);
    }
  }
  const { limits } = await startStreams({ limits: new Limits() });
  await until(() => limits.records.length > 0);
  expect(limits.records).toEqual([12]);
});

test('a receiver that stops with a cause fails the stream', async () => {
  const { ssc } = await startStreams({
    doomed: new Counter((receiver) => receiver.stop('The password was refused.', new Error('403'))),
  });
  await expect(ssc.awaitTermination()).rejects.toMatchObject({
    code: 'RECEIVER_FAILED',
    message: expect.stringContaining('The password was refused.'),
  });
});

test('maxRate bounds every batch, and a socket is read whole across its connections', async () => {
  const lines = upTo(400).map((n) => `línea ${n}`);
  const halves = [lines.slice(0, 200).join('\r\n'), `${lines.slice(200).join('\n')}\n`];
  const server = createServer((socket) => (halves.length > 0 ? socket.end(halves.shift()) : socket.resume()));
  onTestFinished(() => void server.close());
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const { socket, calls } = await startStreams(
    { socket: socketSource('127.0.0.1', server.address().port), calls: new Counter(() => {}) },
    { conf: { 'streaming.receiver.maxRate': 400 } },
  );
  await until(() => socket.records.length >= lines.length && calls.records.length >= 30);
  expect(socket.records).toEqual(lines);
  expect(calls.records).toEqual(upTo(30));
  expect(Math.max(...socket.batches, ...calls.batches)).toBe(20);
});
