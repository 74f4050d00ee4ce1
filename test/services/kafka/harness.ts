import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { Context, StreamingContext } from 'millrace';
import { afterAll, beforeAll, onTestFinished } from 'vitest';
import { kafkaJavaArgs } from '../../../scripts/services/kafka.js';
import { ROOT, until } from '../../harness.js';

/** Runs the commands of KafkaTool.java, one at a time, in one JVM. */
export function useJavaClient(broker) {
  let child: ReturnType<typeof spawn>;
  let lines: AsyncIterator<string>;
  beforeAll(async () => {
    const tool = join(ROOT, 'test/services/kafka/KafkaTool.java');
    child = spawn('java', [...(await kafkaJavaArgs('off')), tool, broker.address], {
      stdio: ['pipe', 'pipe', 'inherit'],
    });
    lines = createInterface(child.stdout)[Symbol.asyncIterator]();
  });
  afterAll(() => void child?.kill('SIGKILL'));
  return async (action, topic, options = {}) => {
    child.stdin.write(`${JSON.stringify({ do: action, topic, ...options })}\n`);
    const { result, error } = JSON.parse((await lines.next()).value);
    if (error) throw new Error(`${action} ${topic}: ${error}`);
    return result;
  };
}

/**
 * Stands between a client and the broker, and rewrites the port that the broker advertises so that it stays there.
 * `tamper(apiKey, answer)` may change an answer in place, or return 'drop' to lose it. `edit` may change a request.
 */
export async function startProxy(address, tamper, edit = (_request) => {}) {
  const port = Number(address.split(':')[1]);
  const advertised = (number) => Buffer.concat([Buffer.from('127.0.0.1'), Buffer.of(0, 0, number >> 8, number & 255)]);
  const sockets = new Set();
  const server = createServer((client) => {
    const upstream = connect(port, '127.0.0.1');
    const keys = [];
    for (const socket of [client, upstream]) {
      sockets.add(socket.setNoDelay(true).on('error', () => {}));
      socket.on('close', () => [client, upstream].map((end) => end.destroy()));
    }
    onFrames(client, (frame) => {
      keys.push(frame.readInt16BE(4));
      edit(frame);
      upstream.write(frame);
    });
    onFrames(upstream, (frame) => {
      const at = frame.indexOf(advertised(port));
      if (at >= 0) advertised(server.address().port).copy(frame, at);
      if (tamper(keys.shift(), frame) !== 'drop') client.write(frame);
    });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  return `127.0.0.1:${server.address().port}`;
}

function onFrames(socket, take) {
  let held = Buffer.alloc(0);
  socket.on('data', (bytes) => {
    held = Buffer.concat([held, bytes]);
    while (held.length >= 4 && held.length >= 4 + held.readInt32BE(0)) {
      const size = 4 + held.readInt32BE(0);
      take(held.subarray(0, size));
      held = held.subarray(size);
    }
  });
}

export const range = (count, from = 0) => Array.from({ length: count }, (_, n) => from + n);
export const valued = (values) => values.map((value) => ({ value: String(value) }));
export const numbersIn = (records) => records.map(({ value }) => Number(value)).sort((a, b) => a - b);

/** Gives a function that starts a stream in this process. All share one context. */
export function useStreams() {
  let context: Context;
  beforeAll(() => {
    const conf = { 'log.level': 'error', 'task.maxFailures': 2, 'streaming.backpressure.enabled': false };
    context = new Context({ master: 'local[2]', conf });
  });
  afterAll(() => context.stop());
  return async (declare, checkpoint) => {
    const ssc = new StreamingContext({ context, batchInterval: 50 });
    const batches = [];
    if (checkpoint) ssc.checkpoint(checkpoint);
    ssc.addStreamingListener({ onBatchCompleted: (info) => batches.push(info) });
    declare(ssc);
    onTestFinished(() => ssc.stop().catch(() => {}));
    await ssc.start();
    const ended = ssc.awaitTermination();
    ended.catch(() => {});
    /** Rejects if the stream fails first. */
    const reach = (probe) => until(async () => (ssc.getState() === 'stopped' && (await ended)) || probe(), `${probe}`);
    return {
      batches,
      ended,
      reach,
      stop: () => ssc.stop().then(() => ended),
      /** Waits for a batch that was planned after the call, and found nothing. */
      idle() {
        const known = batches.length + 1;
        return reach(() => batches.slice(known).some(({ numRecords }) => numRecords === 0));
      },
    };
  };
}
