// A rate source's schedule, and receivers with blocks that are committed, planned, and only in the write-ahead log.
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { type Context, fileSink, httpStreamSource, Receiver, rateSource } from 'millrace';
import { dieAt, linesIn, never, type Step, until } from './common.js';

export async function rate(context: Context, dir: string, step: Step) {
  if (step === 'crash') dieAt('commit-step', 'planLogged', 2);
  const query = await context
    .readStream(rateSource({ rowsPerSecond: 10, partitions: 1 }))
    .writeStream(fileSink(`${dir}/output`, { format: 'jsonl' }), { checkpoint: `${dir}/checkpoint` });
  await until(() => (query.lastProgress?.batchId ?? 0) >= 3);
  await query.stop();
  const rows = linesIn(`${dir}/output`).map((line) => JSON.parse(line));
  const isOff = ({ value, timestamp }: (typeof rows)[0], n: number) =>
    value !== n || timestamp !== rows[0].timestamp + 100 * n;
  return { wentOn: rows.length >= 4, offSchedule: rows.filter(isOff).slice(0, 3) };
}

const LAST_NUMBER = { begin: 2, crash: 4, crashAgain: 8, resume: 10 };

class Numbers extends Receiver<string, number> {
  readonly step: Step;

  constructor(step: Step) {
    super();
    this.step = step;
  }

  async onStart(): Promise<void> {
    const numbers = Array.from({ length: LAST_NUMBER[this.step] }, (_, n) => n + 1).slice(this.position ?? 0);
    if (this.step === 'crashAgain') await this.bufferLines(Buffer.from('line 1\nline 2\n'));
    await this.store(
      numbers.map((n) => `number ${n}`),
      { position: numbers.at(-1) },
    );
    if (this.step === 'crashAgain') process.kill(process.pid, 'SIGKILL');
  }
}

export async function receivers(context: Context, dir: string, step: Step) {
  const ids = step === 'resume' ? [1, 2, 3, 4] : [1, 2];
  const server = createServer((request, response) => {
    response.writeHead(200, { 'content-type': 'text/event-stream' });
    for (const id of ids.slice(Number(request.headers['last-event-id'] ?? 0)))
      response.write(`id: ${id}\ndata: event ${id}\n\n`);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  if (step === 'crash') dieAt('commit-step', 'planLogged');
  const query = await context
    .readStream(new Numbers(step))
    .union(context.readStream(httpStreamSource(url)).map(({ data }) => data))
    .mapAsync((line) => (step === 'crashAgain' ? never() : line))
    .writeStream(fileSink(`${dir}/output`), { checkpoint: `${dir}/checkpoint` });
  const lasts = [`number ${LAST_NUMBER[step]}`, `event ${ids.length}`];
  await until(() => lasts.every((line) => linesIn(`${dir}/output`).includes(line)));
  await query.stop({ graceful: true });
  server.close().closeAllConnections();
  return linesIn(`${dir}/output`).sort();
}
