// httpStreamSource and zeromqSource, against a real HTTP server and real ZeroMQ sockets.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { inspect } from 'node:util';
import { httpStreamSource } from 'millrace';
import { zeromqSource } from 'millrace/zeromq';
import { expect, onTestFinished, test } from 'vitest';
import { Push, XPublisher } from 'zeromq';
import { freePort } from '../scripts/services/service.js';
import { startCluster } from './cluster-harness.js';
import { copyJob, killExecutorOf, receive } from './feed-harness.js';
import { until } from './harness.js';

const EVENTS = { 'content-type': 'text/event-stream; charset=utf-8' };

async function serve(handler) {
  const server = createServer(handler).listen(0, '127.0.0.1');
  onTestFinished(() => server.close().closeAllConnections());
  await once(server, 'listening');
  const { port } = server.address();
  return Object.assign(server, { port, url: `http://127.0.0.1:${port}/feed` });
}

function closedAtEnd(socket) {
  onTestFinished(() => socket.close());
  return socket;
}

test('events arrive exactly once, and ZeroMQ reads on, while the executor, the server and the driver are killed', async () => {
  const event = (n) => `id: é${n}\ndata: a\ndata: ${n}\n\n`;
  // It never pauses, and each write ends inside an event, after its id.
  const server = await serve((request, response) => {
    let n =
      Number(
        Buffer.from(request.headers['last-event-id'] ?? '', 'latin1')
          .toString()
          .slice(1) || -1,
      ) + 1;
    response.writeHead(200, EVENTS).write(event(n).slice(0, -3));
    const timer = setInterval(() => response.write(event(n).slice(-3) + event(++n).slice(0, -3)), 2);
    response.on('close', () => clearInterval(timer));
  });
  const publisher = closedAtEnd(new XPublisher({ linger: 0 }));
  await publisher.bind('tcp://127.0.0.1:*');
  let ticks = 0;
  const ticker = setInterval(async () => {
    for (const topic of ['wanted', 'other']) await publisher.send([topic, '', String(ticks++)]);
  }, 10);
  onTestFinished(() => clearInterval(ticker));

  const cluster = await startCluster({ workers: 1 });
  const job = copyJob({ events: ['http', server.url], ticks: ['zeromq', publisher.lastEndpoint, { topics: 'want' }] });
  async function progress() {
    const [events, tick] = [job.output('events').length, ticks];
    await until(() => job.output('events').length > events + 200 && job.output('ticks').at(-1)?.[2] > tick);
  }
  const driver = job.submit(cluster.url, ['--executor-cores', '1']);
  await progress();
  await killExecutorOf('events', driver, cluster);
  await killExecutorOf('ticks', driver, cluster);
  await progress();
  server.close().closeAllConnections();
  await driver.waitFor(/ECONNREFUSED/);
  server.listen(server.port, '127.0.0.1');
  await progress();
  driver.signal('SIGKILL');
  const second = job.submit('local[1]');
  await second.waitFor(/events is on/);
  await progress();
  second.signal('SIGTERM');
  expect(await second.exited).toBe(0);

  const events = job.output('events');
  expect(events).toEqual(events.map((_, n) => ({ id: `é${n}`, event: 'message', data: `a\n${n}` })));
  const numbers = job.output('ticks').map(([, , n]) => Number(n));
  expect(job.output('ticks')).toEqual(
    [...new Set(numbers)].sort((a, b) => a - b).map((n) => ['wanted', '', String(n)]),
  );
}, 120_000);

test('a feed is tried again after an error, a silence and an end, no sooner than it asks, until it says 204', async () => {
  const requests = [];
  const answers = [
    (response) => response.writeHead(503).end(),
    (response) => response.writeHead(200, EVENTS).write('id: 1\ndata: one\n\n'),
    (response) => response.writeHead(200, EVENTS).end('retry: 700\ndata: two\n\nid: 2\n\nid: 3\ndata: cut'),
    (response) => response.writeHead(204).end(),
  ];
  const server = await serve(({ headers }, response) => {
    requests.push({ at: performance.now(), id: headers['last-event-id'], user: headers.authorization });
    answers.shift()(response);
  });
  const { records, errors } = await receive(
    httpStreamSource(server.url.replace('//', '//me:p%40ss@'), { idleTimeout: '1s' }),
  );
  await until(() => answers.length === 0 && records.length === 2);
  expect(records.map(({ data }) => data)).toEqual(['one', 'two']);
  expect(requests.map(({ id }) => id)).toEqual([undefined, undefined, '1', '2']);
  expect(requests[0].user).toBe(`Basic ${btoa('me:p@ss')}`);
  expect(requests[3].at - requests[2].at).toBeGreaterThan(690);
  expect(errors.join('\n')).toMatch(/answered 503.*\n.*nothing came for 1s.*\n.*ended its response/);
});

test.each([
  [401, EVENTS, '', {}, /answered 401/],
  [404, EVENTS, '', {}, /answered 404/],
  [200, { 'content-type': 'text/html' }, '<p>', { format: 'jsonl' }, /sends text\/html/],
  [200, {}, '1\n{oops\n', { format: 'jsonl' }, /is not JSON/],
  [200, EVENTS, `data: ${'x'.repeat(2000)}`, {}, /longer than/],
])('%i %j fails the stream, without its secrets', async (status, headers, body, options, message) => {
  const server = await serve((_, response) => response.writeHead(status, headers).write(body || ' '));
  const source = httpStreamSource(`${server.url}?token=hunter2`, { ...options, headers: { 'X-Key': 'hunter2' } });
  const { ended } = await receive(source, { 'input.maxLineLength': '1k' });
  const error = await ended;
  expect(error.message).toMatch(message);
  expect(inspect(error, { depth: 5 })).not.toContain('hunter2');
});

test('a JSON feed may skip its bad lines', async () => {
  const server = await serve((_, response) => response.write('{"a":1}\r\n\n{oops\nnull\n'));
  const { records, errors } = await receive(httpStreamSource(server.url, { format: 'jsonl', onBadRecord: 'skip' }));
  await until(() => records.length === 2);
  expect([records, errors]).toEqual([[{ a: 1 }, null], [expect.stringContaining('is not JSON')]]);
});

test('a PULL socket that is held back loses nothing, from one sender after another', async () => {
  const endpoint = `tcp://127.0.0.1:${await freePort()}`;
  const source = zeromqSource(endpoint, { type: 'pull', bind: true, highWaterMark: 10 });
  const { records } = await receive(source, { 'streaming.receiver.maxRate': 20_000 });
  const sent = Array.from({ length: 10_000 }, (_, n) => [Buffer.from(String(n)), Buffer.of(0, 255)]);
  for (const end of [5000, 10_000]) {
    const push = closedAtEnd(new Push({ linger: 0 }));
    push.connect(endpoint);
    for (const frames of sent.slice(end - 5000, end)) await push.send(frames);
    await until(() => records.length >= end);
    push.close();
  }
  expect(records).toEqual(sent);
});
