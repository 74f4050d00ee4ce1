import { appendFileSync, existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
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
