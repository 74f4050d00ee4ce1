// `millrace submit` with no cluster to talk to.
import { readdirSync } from 'node:fs';
import { expect, it } from 'vitest';
import { isAlive, runMillrace, startMillrace, tempDir, until } from './harness.js';

const FILES = {
  'ok.ts': 'export const main = () => {};',
  'throws.ts': `type Row = { n: number };\nconst row: Row = { n: 1 };\nthrow new TypeError('bad row ' + row.n);`,
  'rejects.ts': `Promise.reject(new Error('nobody listens'));\nPromise.reject(new Error('nor here'));`,
  'later.ts': `setTimeout(() => {\n  throw new Error('much later');\n});`,
  'stalls.ts': 'await new Promise(() => {}); export {};',
  'syntax.ts': '\nconst = 1;',
  'bad.conf': '# sizes\nexecutor.memroy 1g',
  'other/ok.ts': '',
};

it.each([
  ['submit throws.ts', /^TypeError: bad row 1\n +at .*throws\.ts:3:\d+\)?\n$/],
  ['submit --driver-memory 200m throws.ts', /^TypeError: bad row 1\n +at .*throws\.ts:3:\d+\)?\n$/],
  ['submit rejects.ts', /^Error: nobody listens\n +at .*rejects\.ts:1:\d+\)?\n$/],
  ['submit later.ts', /^Error: much later\n +at .*later\.ts:2:\d+\)?\n$/],
  ['submit stalls.ts', /^stalls\.ts awaits a promise that nothing is left to settle/],
  ['submit syntax.ts', /syntax\.ts:2/],
  ['submit missing.ts', /^The program missing\.ts does not exist\.\n$/],
  ['submit --files other ok.ts', /other is a folder, not a file/],
  ['submit --files ok.ts,other/ok.ts ok.ts', /two files named ok\.ts/],
  ['submit --class Main ok.ts', /exports no function 'Main'.*\nIt exports: main\./],
  ['submit --total-executor-core 2 ok.ts', /Did you mean --total-executor-cores\?/],
  ['submit –master local ok.ts', /Did you mean --master\?\n.*typographic dash/],
  ['ok.ts', /^There is no command 'ok\.ts'\. Did you mean 'millrace submit ok\.ts'\?/],
  ['submit throws.ts --master=x', /--master comes after throws\.ts, so it goes to the program/],
  ['submit --jars a.jar ok.ts', /bundled already/],
  ['submit --name --wait ok.ts', /^--name needs a value/],
  ['submit --executor-memory 512 ok.ts', /^--executor-memory must be a size with a unit/],
  ['submit --properties-file bad.conf ok.ts', /^bad\.conf:2: .*Did you mean 'executor\.memory'\?/],
  ['submit --deploy-mode cluster ok.ts', /needs a running master, not local\[\*\]/],
  ['submit --supervise ok.ts', /^--supervise needs --deploy-mode cluster/],
  ['master --port 0 --recovery-dir ok.ts', /^The master cannot keep its records in \S+ok\.ts: /],
  ['master --host 192.0.2.1 --port 0', /without a secret/],
])('explains `millrace %s`', async (line, explanation) => {
  const { code, stdout, stderr } = await runMillrace(line.split(' '), { cwd: tempDir(FILES) });
  expect(stderr).toMatch(explanation);
  expect(stderr).not.toMatch(/\/dist\/|node:internal/);
  expect({ code, stdout }).toEqual({ code: 1, stdout: '' });
});

it('layers settings, passes arguments on, limits the heap and calls --class', async () => {
  const properties = '\ufeff# saved by Notepad\r\nspark.app.name  café\r\nmy.a=file\r\nmy.b: file\r\ncores.max 1\r\n';
  const cwd = tempDir({
    'job.conf': Buffer.from(properties, 'utf16le'),
    'job.ts': `
      import { getHeapStatistics } from 'node:v8';
      export async function main(args: string[]) {
        const { conf } = globalThis[Symbol.for('millrace.submission')];
        const limited = getHeapStatistics().heap_size_limit < 400 * 2 ** 20;
        console.log(JSON.stringify({ args, argv: process.argv.slice(2), conf, limited }));
        process.exitCode = 3;
      }`,
  });
  const flags = '--properties-file job.conf --conf my.b=x=y --total-executor-cores 3 --conf cores.max=2';
  const args = ['--master', '–x', '--', '--help'];
  const { code, stdout } = await runMillrace(
    ['submit', ...flags.split(' '), '--driver-memory=128m', '--class', 'main', 'job.ts', ...args],
    { cwd },
  );
  expect(JSON.parse(stdout)).toMatchObject({
    args,
    argv: args,
    conf: { 'app.name': 'café', 'my.a': 'file', 'my.b': 'x=y', 'cores.max': '3', master: 'local[*]' },
    limited: true,
  });
  expect(code).toBe(3);
});

it.each([
  ['Ctrl-C on a busy driver', 'for (;;);', (job) => job.signalGroup('SIGINT'), 'SIGINT'],
  ['SIGKILL', 'setInterval(() => {}, 1000);', (job) => job.signal('SIGKILL'), 'SIGKILL'],
  ['a program that never stops its context', '', () => {}, 0],
])('leaves no process and no folder of a local cluster after %s', async (_, rest, end, exit) => {
  const cwd = tempDir({
    'job.ts': `
      import { Context } from 'millrace';
      const context = new Context();
      const pids = new Set<number>();
      while (pids.size < 2) for (const pid of await context.parallelize([1, 2], 2).map(() => process.pid).collect()) pids.add(pid);
      console.log('executors ' + [...pids].join(' '));
      ${rest}`,
  });
  const TMPDIR = tempDir();
  const job = startMillrace(['submit', '--master', 'local-cluster[2,1,512]', 'job.ts'], {
    cwd,
    env: { ...process.env, TMPDIR },
  });
  const pids = (await job.waitFor(/executors (\d+) (\d+)\n/)).slice(1).map(Number);
  expect(pids).not.toContain(job.pid);
  end(job);
  expect(await job.exited).toBe(exit);
  await until(() => !pids.some(isAlive) && readdirSync(TMPDIR).length === 0);
});
