import { once } from 'node:events';
import { appendFileSync, existsSync, readdirSync, readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { dirname, join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { linesIn } from './compatibility/0.1/programs/common.js';
import { ROOT, startMillrace, tempDir, until } from './harness.js';

const sourcesIn = (folder) =>
  readdirSync(join(ROOT, folder), { recursive: true })
    .filter((name) => name.endsWith('.ts'))
    .map((name) => join(folder, name));
const codeOf = (path) => readFileSync(join(ROOT, path), 'utf8').replace(/^\s*(\/\/|\/?\*).*/gm, '');

test('every example is run by a test or by the demo, or is a part of one that is', () => {
  const examples = sourcesIn('examples');
  const tests = sourcesIn('test').map(codeOf).join('\n');
  // CI runs `npm start`, which compares its own result with a plain count.
  const { start } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8')).scripts;
  const reached = new Set(examples.filter((path) => tests.includes(`ROOT, '${path}'`) || start.includes(path)));
  for (const path of reached) {
    for (const [, used] of codeOf(path).matchAll(/'(\.\.?\/[\w./-]+)\.[jt]s'/g)) {
      const part = `${join(dirname(path), used)}.ts`;
      if (examples.includes(part)) reached.add(part);
    }
  }
  expect(examples.filter((path) => !reached.has(path))).toEqual([]);
});

test('the word totals example goes on after SIGKILL', async () => {
  const data = tempDir({ 'in/text': 'to be or not to be\n' });
  const rows = () => (existsSync(join(data, 'out')) ? linesIn(join(data, 'out')).map((line) => JSON.parse(line)) : []);
  const submit = () => startMillrace(['submit', '--master', 'local[1]', join(ROOT, 'examples/word-totals.ts'), data]);
  const first = submit();
  await until(() => rows().length > 0);
  first.signalGroup('SIGKILL');
  await first.exited;
  appendFileSync(join(data, 'in/text'), 'be quick\n');
  submit();
  await until(() => rows().some(({ word }) => word === 'quick'));
  expect(
    rows()
      .map(({ word, added, total }) => `${word} ${added} ${total}`)
      .sort(),
  ).toEqual(['be 1 3', 'be 2 2', 'not 1 1', 'or 1 1', 'quick 1 1', 'to 2 2']);
});

test('the alerts example looks up the hosts with three errors in a minute, through a failing service', async () => {
  const errors = (minute, host, count) => `2030-01-01T10:0${minute}:30Z ERROR ${host} broken\n`.repeat(count);
  const log = `${errors(0, 'a', 3)}${errors(0, 'b', 2)}  at a stack\n${errors(1, 'c', 4)}2030-01-01T10:05:00Z INFO a\n`;
  const data = tempDir({ 'logs/app.log': log });
  let asked = 0;
  const service = createServer(({ url }, response) => {
    response.statusCode = asked++ === 0 ? 503 : url === '/owners/a' ? 200 : 404;
    response.end('{"team":"shop"}');
  });
  onTestFinished(() => void service.close());
  await once(service.listen(0, '127.0.0.1'), 'listening');
  const program = [join(ROOT, 'examples/alerts/job.ts'), data, `http://127.0.0.1:${service.address().port}`];
  const job = startMillrace(['submit', '--master', 'local[1]', '--conf', 'task.maxFailures=1', ...program]);
  const alerts = () => (existsSync(join(data, 'alerts')) ? linesIn(join(data, 'alerts')) : []);
  await until(
    () => alerts().length > 0,
    () => job.stderr,
  );
  expect(
    alerts()
      .toSorted()
      .map((line) => JSON.parse(line)),
  ).toEqual([
    { host: 'a', minute: '2030-01-01T10:00:00.000Z', errors: 3, team: 'shop' },
    { host: 'c', minute: '2030-01-01T10:01:00.000Z', errors: 4, team: null },
  ]);
});
