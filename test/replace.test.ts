// `submit --replace` on real processes. The oracle is the number of lines that the test has written.
import { existsSync, mkdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { clusterAt, startCluster, startMaster, startWorker } from './cluster-harness.js';
import { tempDir, until } from './harness.js';
import { countingStream } from './supervised-stream.js';

/** Each version counts the lines of one folder, under a source and an operator of the given names. */
const program = (version, { name = 'lines', output = '' } = {}) => `
import { existsSync, renameSync, writeFileSync } from 'node:fs';
import { Context, count, fileSource, foreachBatchSink } from 'millrace';
const dir = process.argv[2];
const query = await new Context()
  .readStream(fileSource(dir + '/in'), { name: 'from-${name}' })
  .groupBy(() => 'all')
  .agg({ total: count() }, { name: '${name}' })
  .writeStream(foreachBatchSink(async (rdd) => {
    const [{ total }] = await rdd.collect();
    ${output}
    writeFileSync(dir + '/next-total', '${version} ' + total);
    renameSync(dir + '/next-total', dir + '/total');
  }), { outputMode: 'complete', trigger: '100ms', checkpoint: dir + '/checkpoint' });
await query.awaitTermination();`;

const FAIL_ON_CUE = `
  writeFileSync(dir + '/trying', '');
  while (!existsSync(dir + '/fail')) await new Promise((resolve) => setTimeout(resolve, 20));
  throw new Error('a bug');`;

it('refuses, rolls back and replaces with exact counts, across the loss of the command and the master', async () => {
  const dir = tempDir({
    'old.ts': program('old'),
    'bad.ts': program('bad', { name: 'other', output: FAIL_ON_CUE }),
    'new.ts': program('new'),
  });
  const path = (name) => join(dir, name);
  mkdirSync(path('in'));
  let lines = 0;
  const total = () => existsSync(path('total')) && readFileSync(path('total'), 'utf8');
  async function advance(version) {
    lines += 2;
    writeFileSync(path('next'), 'a\nb\n');
    renameSync(path('next'), path(`in/${lines}.txt`));
    await until(
      () => total() === `${version} ${lines}`,
      () => `${version} ${lines}, not ${total()}`,
    );
  }
  const args = ['--recovery-dir', tempDir()];
  const master = await startMaster({ args });
  const cluster = clusterAt(master.url);
  // The old code holds every core, and is not supervised.
  startWorker(master.url, { cores: 2 });
  const id = await cluster.submitDriver([path('old.ts'), dir]);
  const replace = (file, ...flags) => cluster.start('submit', ['--replace', id, ...flags, path(file), dir]);
  await advance('old');

  const refused = replace('bad.ts');
  expect(await refused.exited, refused.stderr).toBe(2);
  expect(refused.stderr).toContain("operator 'lines' was");
  await advance('old');

  const failing = replace('bad.ts', '--conf', 'streaming.checkpoint.drop=lines,from-lines');
  await until(
    () => existsSync(path('trying')),
    () => failing.stderr,
  );
  master.signal('SIGKILL');
  await master.exited;
  writeFileSync(path('fail'), '');
  await startMaster({ args, port: Number(master.url.split(':').at(-1)) });
  expect(await failing.exited, failing.stderr).toBe(3);
  expect(failing.stderr).toMatch(/Rolled back.*a bug/);
  await advance('old');

  // No input comes, so the new code has nothing to commit.
  const abandoned = replace('new.ts');
  await abandoned.waitFor(/Checking/);
  abandoned.signal('SIGKILL');
  const { drivers } = await cluster.untilStatus((status) => status.drivers[0].upgrade.phase === 'REPLACED' && status);
  expect(drivers).toMatchObject([{ id, state: 'RUNNING', attempts: 4 }]);
  await advance('new');
}, 120_000);

it('replaces a StreamingContext once the new code has committed', async () => {
  const cluster = await startCluster({ workers: 1 });
  const stream = countingStream();
  const id = await cluster.submitDriver(stream.args);
  const old = await stream.advance();
  const replacing = cluster.start('submit', ['--replace', id, ...stream.args]);
  await replacing.waitFor(/Checking/);
  await stream.advance();
  expect(await replacing.exited, replacing.stderr).toBe(0);
  expect(replacing.stdout).toContain(`Replaced ${id}`);
  expect(await stream.advance()).not.toBe(old);
}, 120_000);
