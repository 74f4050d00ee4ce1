import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { StreamingContext } from 'millrace';
import { expect, it, onTestFinished } from 'vitest';
import { startCluster } from './cluster-harness.js';
import { isAlive, ROOT, runMillrace, startMillrace, tempDir, until } from './harness.js';

async function serve(onConnection) {
  const server = createServer({ noDelay: true }, (socket) => onConnection(socket.on('error', () => {})));
  onTestFinished(() => void server.close());
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return server.address().port;
}

const COUNT_BY_PROCESS = `
  import { StreamingContext } from 'millrace';
  const ssc = new StreamingContext({ batchInterval: '200ms' });
  ssc.socketTextStream('127.0.0.1', Number(process.argv[2]))
    .flatMap((line) => line.split(/\\s+/))
    .filter((word) => word !== '')
    .map((word) => [word, 1])
    .reduceByKey((a, b) => a + b)
    .map(([word, count]) => [word, count, process.pid])
    .foreachRDD(async (rdd) => console.log(JSON.stringify(await rdd.collect())));
  await ssc.start();
  await ssc.awaitTermination();
`;

it('counts a book from a socket, in cluster mode, on several executors', async () => {
  const data = process.env.MILLRACE_TEST_DATA;
  const text = data
    ? readFileSync(join(data, 'moby-dick.txt'), 'utf8')
    : Array.from({ length: 20_000 }, (_, n) => `the wörd${n % 977} of 鯨${n % 31}\r\n`).join('');
  const expected = new Map();
  for (const word of text.match(/\S+/g)) expected.set(word, (expected.get(word) ?? 0) + 1);
  const sum = (counts) => [...counts.values()].reduce((a, b) => a + b, 0);
  let connections = 0;
  const port = await serve((socket) => connections++ === 0 && socket.end(text));
  const cluster = await startCluster();
  const id = await cluster.submitDriver([join(tempDir({ 'job.ts': COUNT_BY_PROCESS }), 'job.ts'), String(port)]);
  const logs = cluster.start('logs', ['-f', id]);
  const rows = () =>
    logs.stdout
      .split('\n')
      .slice(0, -1)
      .flatMap((line) => JSON.parse(line));
  await until(() => sum(rows().map(([, count]) => count)) >= sum(expected));

  const counts = new Map();
  for (const [word, count] of rows()) counts.set(word, (counts.get(word) ?? 0) + count);
  expect(counts).toEqual(expected);
  expect(new Set(rows().map(([, , pid]) => pid)).size).toBeGreaterThanOrEqual(2);
  if (data)
    expect([sum(counts), counts.size, ...['the', 'of', 'and'].map((word) => counts.get(word))]).toEqual([
      212_023, 33_273, 13_604, 6475, 5881,
    ]);
});

it('joins what packets split, reconnects, and ships each batch its own closures, on one core', async () => {
  const messages = ['naïve 鯨 🐋\r\nsecond\r\nlast, with no end', 'after the reconnection\n'];
  const port = await serve(async (socket) => {
    for (const byte of Buffer.from(messages.shift() ?? '')) {
      await new Promise((resolve) => socket.write(Buffer.of(byte), () => setTimeout(resolve, 2)));
    }
    if (messages.length > 0) socket.end();
  });
  const ssc = new StreamingContext({ master: 'local[1]', batchInterval: '20ms', conf: { 'log.level': 'error' } });
  onTestFinished(() => ssc.stop());
  const seen = [];
  ssc
    .socketTextStream('127.0.0.1', port)
    .transform((rdd, time) => rdd.map((line) => ({ line, time })))
    .foreachRDD(async (rdd, batch) => {
      const rows = await rdd.map(({ line, time }) => ({ line, sameBatch: time === batch.time })).collect();
      seen.push(...rows);
    });
  await ssc.start();
  await until(() => seen.length === 4);
  const lines = ['naïve 鯨 🐋', 'second', 'last, with no end', 'after the reconnection'];
  expect(seen).toEqual(lines.map((line) => ({ line, sameBatch: true })));
});

it('prints batches, and leaves no process after Ctrl-C', async () => {
  const port = await serve((socket) => socket.write('to be or not to be\n'));
  const args = ['--master', 'local-cluster[2,1,256]', join(ROOT, 'examples/word-count.ts'), '127.0.0.1', String(port)];
  const job = startMillrace(['submit', ...args]);
  await job.waitFor(/-{43}\nTime: \d+000 ms\n-{43}\n(\[.*\n)*\[ 'be', 2 \]\n/);
  const children = readFileSync(`/proc/${job.pid}/task/${job.pid}/children`, 'utf8').trim().split(' ').map(Number);
  expect(children.length).toBeGreaterThanOrEqual(2);
  job.signalGroup('SIGINT');
  expect(await job.exited).toBe('SIGINT');
  await until(() => !children.some(isAlive));
});

it("reports a task's exception once, with the user's own line, and fails", async () => {
  const port = await serve((socket) => socket.write('{"broken\n'));
  const source = COUNT_BY_PROCESS.replace('line.split(', "{ throw new TypeError('my own words'); } /*").replace(
    '+/))',
    '*/)',
  );
  const job = join(tempDir({ 'job.ts': source }), 'job.ts');
  const { code, stderr } = await runMillrace(['submit', '--master', 'local-cluster[2,1,256]', job, String(port)]);
  expect(code).toBe(1);
  expect(stderr.match(/TypeError: my own words/g)).toHaveLength(1);
  expect(stderr.match(/^\s+at .*/gm)).toEqual([expect.stringContaining('job.ts:5:')]);
});
