// A sender runs flat out into a slow job. OVERLOAD_MINUTES sets for how long: 5 by default.
import { once } from 'node:events';
import { type AddressInfo, createServer, type Socket } from 'node:net';
import { type Benchmark, median, type Row, submit } from './measure.js';

const LINES_PER_WRITE = 1000;
const PADDING = ' '.padEnd(90, 'x');
const MIB = 2 ** 20;

export interface Sample {
  readonly atMs: number;
  readonly delayMs: number;
  readonly records: number;
  /** In bytes: the driver's, and each executor's by its process id. */
  readonly rss: Readonly<Record<string, number>>;
}

export interface Report {
  readonly samples: readonly Sample[];
  readonly records: number;
  readonly sum: number;
}

/** Sends numbered lines as fast as TCP takes them, and then -1. Resolves to their count. */
export async function flood(socket: Socket, durationMs: number): Promise<number> {
  let sent = 0;
  for (const endMs = Date.now() + durationMs; Date.now() < endMs; sent += LINES_PER_WRITE) {
    const lines = Array.from({ length: LINES_PER_WRITE }, (_, index) => `${sent + index}${PADDING}\n`);
    if (!socket.write(lines.join(''))) await once(socket, 'drain');
  }
  socket.write('-1\n');
  return sent;
}

function rowsOf({ samples }: Report, durationMs: number): Row[] {
  const startMs = samples[0]?.atMs ?? 0;
  const third = (n: number) => samples.filter(({ atMs }) => Math.floor((3 * (atMs - startMs)) / durationMs) === n);
  const compare = (
    what: string,
    unit: string,
    read: (sample: Sample) => number[],
    limit?: (first: number) => number,
  ) => {
    const [first = [], last = []] = [0, 2].map((n) => third(n).flatMap(read));
    const target = limit && { target: { atMost: Math.round(limit(median(first))) } };
    return [
      { measure: `${what}, first third`, samples: first, unit },
      { measure: `${what}, last third`, samples: last, unit, ...target },
    ];
  };
  const memory = (name: string): Row[] =>
    compare(
      `Resident memory of ${name === 'driver' ? 'the driver' : `executor ${name}`}`,
      ' MiB',
      ({ rss }) => (rss[name] === undefined ? [] : [rss[name] / MIB]),
      (first) => 1.15 * first,
    );
  return [
    ...[...new Set(samples.flatMap(({ rss }) => Object.keys(rss)))].flatMap(memory),
    ...compare(
      'Scheduling delay',
      ' ms',
      ({ delayMs }) => [delayMs],
      (first) => first + 250,
    ),
    ...compare('Records in a batch', '', ({ records }) => [records]),
  ];
}

export const overload: Benchmark = async () => {
  const durationMs = 60_000 * Number(process.env.OVERLOAD_MINUTES ?? 5);
  if (!(durationMs > 0)) throw new Error('OVERLOAD_MINUTES must be a number above 0.');
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  try {
    const { port } = server.address() as AddressInfo;
    const [sent, report] = await Promise.all([
      once(server, 'connection').then(([socket]) => flood(socket, durationMs)),
      submit<Report>('overload', 'local-cluster[2,1,1024]', [String(port)]),
    ]);
    const { records, sum } = report;
    if (records !== sent || sum !== (sent * (sent - 1)) / 2)
      throw new Error(`${sent} records were sent, and ${records} were counted, with a sum of ${sum}.`);
    return [
      ...rowsOf(report, durationMs),
      { measure: 'Records sent', samples: [sent / 1e6], unit: ' M' },
      { measure: 'Records sent and not counted', samples: [sent - records], unit: '', target: { atMost: 0 } },
    ];
  } finally {
    server.close();
  }
};
