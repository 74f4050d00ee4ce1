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

test('a log line gives its fields', () => {
  expect(parseLine(request(304), { strict: true })).toEqual({
    ...{ client: 'host.example', time: Date.UTC(2015, 4, 17, 8, 5, 3), method: 'GET', path: '/a?q=\\"b\\"' },
    ...{ status: 304, bytes: 0, referrer: undefined, userAgent: 'agent/1.0' },
  });
  expect(() => parseLine(request(200).replace('May', 'Mai'))).toThrow('is not a time');
  expect(() => parseLine(request(200).slice(0, 60))).toThrow('log format');
});
