import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { parseLine } from '../examples/access-log/parse-line.js';
import { ROOT, runMillrace, tempDir } from './harness.js';

const request = (status) =>
  `host.example - - [17/May/2015:10:05:03 +0200] "GET /a?q=\\"b\\" HTTP/1.1" ${status} - "-" "agent/1.0"`;

/** The real log if it is at hand. Either has one cut-off line, of status 200. */
function accessLog() {
  const data = process.env.MILLRACE_TEST_DATA;
  if (data) {
    const counts = { 200: 9126, 304: 445, 404: 213, 301: 164, 206: 45, 500: 3, 403: 2, 416: 2 };
    return { path: join(data, 'access.log'), counts };
  }
  const lines = [request(200), request(404), request(200).slice(0, -4), request(200), request(500)];
  return { path: join(tempDir({ log: lines.join('\n') }), 'log'), counts: { 200: 3, 404: 1, 500: 1 } };
}

const linesUnder = (dir) =>
  readdirSync(dir)
    .filter((name) => !name.startsWith('_'))
    .flatMap((name) => readFileSync(join(dir, name), 'utf8').split('\n').slice(0, -1));

test.each([false, true])('the access log example counts statuses, with strict %s', async (strict) => {
  const [{ path, counts }, out] = [accessLog(), tempDir()];
  const program = join(ROOT, 'examples/access-log/statuses.ts');
  const { code, stdout, stderr } = await runMillrace(['submit', program, path, out, ...(strict ? ['--strict'] : [])]);
  expect(code, stderr).toBe(0);
  const expected = { ...counts, 200: counts[200] - Number(strict) };
  const printed = [...stdout.matchAll(/^(\d{3}) (\d+)$/gm)].map(([, status, count]) => [status, Number(count)]);
  expect(Object.fromEntries(printed)).toEqual(expected);

  const written = {};
  for (const [status, count] of linesUnder(join(out, 'statuses')).map((line) => line.split(','))) {
    if (status !== 'status') written[status] = (written[status] ?? 0) + Number(count);
  }
  expect(written).toEqual(expected);

  const lines = readFileSync(path, 'utf8').split('\n');
  const cutOff = lines.findIndex((line) => !line.endsWith('"'));
  const letters = linesUnder(join(out, 'dead-letters')).map((line) => JSON.parse(line));
  expect(letters).toMatchObject(strict ? [{ record: lines[cutOff], origin: `${path}:${cutOff + 1}` }] : []);
});

/** Ten minutes, a line a second, each up to 59 s behind. */
function shuffledLog() {
  const lines = Array.from({ length: 600 }, (_, n) => {
    const clock = new Date((3660 + n - ((n * 37) % 60)) * 1000).toISOString().slice(11, 19);
    return request([200, 200, 404, 200, 500][n % 5]).replace('10:05:03 +0200', `${clock} +0000`);
  });
  return join(tempDir({ log: `${lines.join('\n')}\n` }), 'log');
}

/** From the text alone. Both logs are of May 2015, in UTC. */
function countByMinute(path) {
  const counts = {};
  for (const line of readFileSync(path, 'utf8').trimEnd().split('\n')) {
    const [, day, minute, status] = /\[(\d\d)\/May\/2015:(\d\d:\d\d):\d\d \+0000\] .*? HTTP\/1\.\d" (\d+)/.exec(line);
    const row = `2015-05-${day}T${minute}Z ${status}`;
    counts[row] = (counts[row] ?? 0) + 1;
  }
  return counts;
}

async function perMinute(...args) {
  const { code, stdout, stderr } = await runMillrace([
    'submit',
    join(ROOT, 'examples/access-log/per-minute.ts'),
    ...args,
  ]);
  expect(code, stderr).toBe(0);
  const rows = [...stdout.matchAll(/^(\S+Z \d{3}) (\d+)$/gm)].map(([, row, count]) => [row, Number(count)]);
  const [lines, batches, late, bad] = stdout.trimEnd().split('\n').at(-1).match(/\d+/g).map(Number);
  return { counts: Object.fromEntries(rows), lines, batches, late, bad };
}

test.runIf(process.env.MILLRACE_TEST_DATA)('the per-minute example matches a plain count of the real log', async () => {
  const { path } = accessLog();
  const { batches, ...result } = await perMinute(path);
  expect(result).toEqual({ counts: countByMinute(path), lines: 10_000, late: 0, bad: 0 });
  expect(batches).toBeGreaterThanOrEqual(20);
});

// No line of the real log comes after one of a later minute, so only this one can show the watermark at work.
test('the per-minute example drops nothing with a 60 s watermark, and counts what it drops with none', async () => {
  const args = [shuffledLog(), '--batch-lines', '20'];
  const [patient, hasty] = await Promise.all([perMinute(...args), perMinute(...args, '--watermark', '0s')]);
  const { batches, ...result } = patient;
  expect(result).toEqual({ counts: countByMinute(args[0]), lines: 600, late: 0, bad: 0 });
  // Backpressure may make some smaller.
  expect(batches).toBeGreaterThanOrEqual(30);
  expect(hasty.late).toBeGreaterThan(0);
  expect(Object.values(hasty.counts).reduce((a, b) => a + b)).toBe(600 - hasty.late);
});

test('a log line gives its fields', () => {
  expect(parseLine(request(304), { strict: true })).toEqual({
    ...{ client: 'host.example', time: Date.UTC(2015, 4, 17, 8, 5, 3), method: 'GET', path: '/a?q=\\"b\\"' },
    ...{ status: 304, bytes: 0, referrer: undefined, userAgent: 'agent/1.0' },
  });
  expect(() => parseLine(request(200).replace('May', 'Mai'))).toThrow('is not a time');
  expect(() => parseLine(request(200).slice(0, 60))).toThrow('log format');
});
