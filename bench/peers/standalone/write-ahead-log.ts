// A sender runs flat out into a socket receiver, whose blocks are made safe by the log or else by a replica.
import { deepStrictEqual } from 'node:assert';
import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { rmSync } from 'node:fs';
import { type AddressInfo, createServer } from 'node:net';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { CLI } from '../../measure.js';
import { flood } from '../../overload.js';
import type { Part } from '../comparison.js';
import { GROUP } from './rows.js';

const JOB = fileURLToPath(new URL('./millrace/received.ts', import.meta.url));
const SEND_MS = 6000;
/** Backpressure needs this long to find the rate. */
const RAMP_MS = 2500;

export interface Received {
  /** `records` is the total so far. */
  readonly commits: { readonly atMs: number; readonly records: number }[];
  readonly records: number;
  readonly sum: number;
}

/** Committed records per second. */
export async function measureReceiver(checkpoint: string, logged: boolean): Promise<number> {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  try {
    const { port } = server.address() as AddressInfo;
    const command = [CLI, 'submit', '--master', 'local-cluster[2,1,1024]', JOB, String(port), checkpoint, `${logged}`];
    const [sent, { stdout }] = await Promise.all([
      once(server, 'connection').then(([socket]) => flood(socket, SEND_MS)),
      promisify(execFile)(process.execPath, command, { timeout: 10 * SEND_MS }),
    ]);
    const { commits, ...totals } = JSON.parse(stdout) as Received;
    deepStrictEqual(totals, { records: sent, sum: (sent * (sent - 1)) / 2 });
    const startMs = commits[0]?.atMs ?? 0;
    const steady = commits.filter(({ atMs }) => atMs - startMs >= RAMP_MS && atMs - startMs < SEND_MS);
    const [first, last] = [steady[0], steady.at(-1)];
    if (!first || !last || first === last) throw new Error('Too few batches were committed to give a rate.');
    return (1000 * (last.records - first.records)) / (last.atMs - first.atMs);
  } finally {
    server.close();
    rmSync(checkpoint, { recursive: true, force: true });
  }
}

export const writeAheadLog: Part = async ({ scratch, runs }) => {
  const [logged, unlogged]: [number[], number[]] = [[], []];
  while (logged.length < runs) {
    unlogged.push(await measureReceiver(join(scratch, 'checkpoint'), false));
    logged.push(await measureReceiver(join(scratch, 'checkpoint'), true));
  }
  return [
    {
      ...{ group: GROUP, measure: 'Receiver throughput with the write-ahead log, against none', unit: 'records/s' },
      ours: { engine: 'Millrace', variant: 'write-ahead log', samples: logged },
      theirs: { engine: 'Millrace', variant: 'no log, a replica', samples: unlogged },
      target: { atLeast: 0.7 },
    },
  ];
};
