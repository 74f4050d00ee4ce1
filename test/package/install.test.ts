import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect, it } from 'vitest';
import { ROOT, run, tempDir } from '../harness.js';

const PROJECT = {
  'package.json': JSON.stringify({ name: 'my-job', private: true, type: 'module' }),
  'tsconfig.json': JSON.stringify({
    compilerOptions: {
      ...{ strict: true, noEmit: true, module: 'nodenext', target: 'es2022', lib: ['es2022'] },
      ...{ types: ['node'] },
    },
  }),
  'connectors.ts': `
    import { StreamingContext } from 'millrace';
    import { mqttSource } from 'millrace/mqtt';
    import { postgresSink } from 'millrace/postgres';
    import { zeromqSource } from 'millrace/zeromq';

    const ssc = new StreamingContext({ batchInterval: '1s' });
    () => ssc.stream(mqttSource('mqtt://broker', { topics: 'a', clientId: 'b' })).map(({ payload }) => payload.length);
    const url = 'postgres:///test?host=' + process.cwd();
    ssc.stream(zeromqSource('ipc://feed')).map(([frame]) => ({ frame })).writeTo(postgresSink(url, { table: 't' }));
    await ssc.start();
  `,
  'words.ts': "export const wordsOf = (line: string): string[] => line.split(' ');",
  'job.ts': `
    import { Context } from 'millrace';
    import { wordsOf } from './words.js';

    const context = new Context();
    const lines = context.parallelize(['a b', 'b c', 'c b', 'd'], 4);
    const counts: [string, number][] = await lines.flatMap(wordsOf).map((word) => [word, 1]).reduceByKey((a, b) => a + b).collect();
    // @ts-expect-error The declarations must be real ones: a line is no pair.
    () => lines.reduceByKey((a) => a);
    const pids = new Set(await lines.map(() => process.pid).collect());
    console.log(JSON.stringify({ counts: Object.fromEntries(counts), executors: pids.size, onDriver: pids.has(process.pid) }));
    await context.stop();
  `,
};

async function succeed(command, args, cwd) {
  const { code, stdout, stderr } = await run(command, args, { cwd });
  expect(code, stdout + stderr).toBe(0);
  return stdout.trim();
}

const SOURCES = {
  'npm pack': async () => {
    const dir = tempDir();
    const output = await succeed('npm', ['pack', '--pack-destination', dir], ROOT);
    return join(dir, output.split('\n').at(-1));
  },
  'a git URL': async () =>
    `git+${pathToFileURL(ROOT).href.replace(/\/$/, '')}#${await succeed('git', ['rev-parse', 'HEAD'], ROOT)}`,
};

it.each(Object.keys(SOURCES))(
  'installs from %s, and checks and runs a job of its user',
  { timeout: 300_000 },
  async (source) => {
    const dir = tempDir(PROJECT);
    const install = ['install', '--prefer-offline', '@types/node@20', await SOURCES[source]()];
    const installed = await run('npm', install, { cwd: dir });
    expect(installed.code, installed.stderr).toBe(0);
    // Yarn refuses what npm only warns of. light-my-request, which fastify needs, is held at 6.6 for this.
    if (source === 'npm pack') expect(installed.stderr).not.toContain('EBADENGINE');
    await succeed(join(ROOT, 'node_modules/.bin/tsc'), ['-p', '.'], dir);
    const output = await succeed(
      'node_modules/.bin/millrace',
      ['submit', '--master', 'local-cluster[2,1,512]', 'job.ts'],
      dir,
    );
    expect(JSON.parse(output)).toEqual({ counts: { a: 1, b: 3, c: 2, d: 1 }, executors: 2, onDriver: false });
    // No client is installed, and the types above needed none.
    const { stderr } = await run('node_modules/.bin/millrace', ['submit', 'connectors.ts'], { cwd: dir });
    expect(stderr).toMatch(/npm install (pg|zeromq)/);
  },
);
