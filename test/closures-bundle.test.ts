import { realpathSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect, test } from 'vitest';
import { bundleProgram } from '../packages/cli/src/bundle/index.js';
import { runMillrace, tempDir } from './harness.js';

const bundle = (dir, external = []) => bundleProgram({ entry: join(dir, 'app.ts'), external });
const pkg = (name, files, manifest = {}) =>
  Object.fromEntries(
    Object.entries({ 'package.json': JSON.stringify(manifest), ...files }).map(([file, text]) => [
      `node_modules/${name}/${file}`,
      text,
    ]),
  );
const NATIVE = pkg('fast', { 'index.js': "module.exports = require('./fast.node');", 'fast.node': '\x7fELF' });

test('the same program gives the same bytes', async () => {
  const dir = tempDir({ 'app.ts': "import './a'; import './b';", 'a.ts': 'console.log(1);', 'b.js': 'exports.b = 2;' });
  const [first, second] = await Promise.all([bundle(dir), bundle(dir)]);
  expect(String(first.code)).toBe(String(second.code));
});

test.each([
  ['a missing entry', {}, 'ENTRY_NOT_FOUND', /app\.ts does not exist/, /path/],
  ['a syntax error', { 'app.ts': "import './a';", 'a.ts': '\nconst = 1;' }, 'BUNDLE_FAILED', /^a\.ts:2:7: /, /^/],
  ['a missing file', { 'app.ts': "\n\nimport './gone';" }, 'UNRESOLVED_IMPORT', /^app\.ts:3:8: .*gone/, /path/],
  ['a missing package', { 'app.ts': "import 'gone';" }, 'UNRESOLVED_IMPORT', /^app\.ts:1:8: /, /--external gone/],
  ['an addon', { 'app.ts': "import 'fast';", ...NATIVE }, 'NATIVE_ADDON', /app\.ts imports 'fast'/, /--external fast/],
  [
    "a package's addon",
    {
      'app.ts': "import 'db';",
      ...pkg('db', { 'index.js': "require('driver');" }),
      ...pkg('driver', { 'index.js': "require('bindings')('driver');" }),
      ...pkg('bindings', { 'index.js': '' }),
    },
    'NATIVE_ADDON',
    /'db', which needs the native addon 'driver'/,
    /--external db/,
  ],
])('%s is explained', async (_, files, code, message, hint) => {
  const error = await bundle(tempDir(files)).catch((thrown) => thrown);
  expect(error).toMatchObject({ code, message: expect.stringMatching(message) });
  expect(error.hint ?? '').toMatch(hint);
});

test('an addon that a package only tries is left out, with a warning', async () => {
  const tries = pkg('ws', { 'index.js': "try { require('fast'); } catch {}" }, { optionalDependencies: { fast: '1' } });
  const { warnings } = await bundle(tempDir({ 'app.ts': "import 'ws';", ...tries, ...NATIVE }));
  expect(warnings).toEqual([expect.stringContaining("'fast'")]);
});

test('a source in a legacy code page gets a warning, whatever the case of its extension', async () => {
  const dir = tempDir({ 'APP.TS': Buffer.from('let word: string;\nword = "café";', 'latin1') });
  const { warnings } = await bundleProgram({ entry: join(dir, 'APP.TS'), external: [] });
  expect(warnings).toEqual([expect.stringMatching(/^APP\.TS:2: .*UTF-8/)]);
});

test('a TypeScript entry runs as it would from its folder, and tasks load only what they use', async () => {
  const app = `#!/usr/bin/env node
    import { Context } from 'millrace';
    import { Point as Other, slow } from '@/slow';
    import { where } from './src/where';
    import './src/driver-only';
    import table from './table.json';
    import legacy from 'legacy';
    import outside, { loads } from 'outside';
    class Point { static origin() { return new Point(); } }
    const context = new Context();
    const task = (key) => [table[key], slow, legacy.base('/a/b'), outside(), loads, Point.name, Other.name, where];
    const [inTask] = await context.parallelize(['é'], 1).map(task).collect();
    console.log(JSON.stringify([inTask, import.meta.url, __dirname, require.main === module]));
    await context.stop();`;
  const dir = realpathSync(
    tempDir({
      'my app/app.ts': `\uFEFF${app.replaceAll('\n', '\r\n')}`,
      'my app/tsconfig.json': '{ "compilerOptions": { "paths": { "@/*": ["./src/*"] } } }',
      'my app/table.json': '\uFEFF{ "é": 1 }',
      'my app/src/slow.ts': "import { two } from './two'; export const slow = await two; export class Point {}",
      'my app/src/two.ts': Buffer.from('\uFEFFexport const two = await Promise.resolve(2);', 'utf16le'),
      'my app/src/where.js': 'exports.where = [__filename, require.main === module];',
      'my app/src/driver-only.ts': "console.log('loaded once');",
      ...pkg('legacy', { 'index.js': "exports.base = require('path').basename;" }),
      ...pkg('outside', { 'index.js': "export default () => 'out'; export const loads = 1;" }, { type: 'module' }),
    }),
  );
  const root = join(dir, 'my app');
  const { stdout, stderr } = await runMillrace(['submit', '--external', 'outside', join(root, 'app.ts')]);
  const inTask = [1, 2, 'b', 'out', 1, 'Point', 'Point', [join(root, 'src/where.js'), false]];
  const line = JSON.stringify([inTask, pathToFileURL(join(root, 'app.ts')).href, root, true]);
  expect(stdout, stderr).toBe(`loaded once\n${line}\n`);
});

test('a CommonJS entry finds an external package on NODE_PATH, or says that it is absent', async () => {
  const dir = tempDir({
    'app.cjs': `const { Context } = require('millrace');
      const { twice } = require('outside');
      const { inc } = require('./inc.mjs');
      async function main(context) {
        console.log(await context.parallelize([2], 1).map((n) => inc(twice(n))).collect());
        await context.stop();
      }
      if (require.main === module) main(new Context());`,
    'inc.mjs': 'export const inc = (n) => n + 1;',
    ...pkg('outside', { 'index.js': 'const held = new WeakMap(); exports.twice = (n) => held && n * 2;' }),
  });
  renameSync(join(dir, 'node_modules'), join(dir, 'elsewhere'));
  const submit = (NODE_PATH) =>
    runMillrace(['submit', '--external', 'outside', 'app.cjs'], { cwd: dir, env: { ...process.env, NODE_PATH } });
  const [found, absent] = await Promise.all([submit(join(dir, 'elsewhere')), submit('')]);
  expect(found.stdout, found.stderr).toBe('[ 5 ]\n');
  expect(absent).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/'outside' is not installed[\s\S]*NODE_PATH/),
  });
});

test.each([
  [
    "import { Contxt } from 'millrace'; new Contxt();",
    /app\.ts: 'millrace' has no export named 'Contxt'.*\n.*'Context'/,
  ],
  ["import 'millrace/nothing';", /app\.ts: Millrace has no module 'millrace\/nothing'/],
  ["import './lib';\n\nthrow new Error('early');", /Error: early\n +at app\.ts:3:7\n$/],
  [
    `import { Context } from 'millrace'; import { scale } from './lib'; export const factor = 2;
     console.log('top level'); new Context().parallelize([1]).map(scale).collect();`,
    /imports the entry, \.\/app\.ts/,
  ],
])('a program that fails says why: %s', async (app, message) => {
  const lib = app.includes('factor') ? "import { factor } from './app'; export const scale = (n) => n * factor;" : '';
  const cwd = tempDir({ 'app.ts': app, 'lib.ts': lib });
  const { code, stdout, stderr } = await runMillrace(['submit', 'app.ts'], { cwd });
  expect(stderr).toMatch(message);
  expect(stderr).not.toMatch(/dist\/|\.mjs/);
  expect(stdout).toBe(lib ? 'top level\n' : '');
  expect(code).toBe(1);
});

test('a program that makes Node shut its inspector is told how', async () => {
  const cwd = tempDir({
    'app.ts': `import { StreamingContext, rateSource } from 'millrace';
      const ssc = new StreamingContext({ batchInterval: '50ms' });
      ssc.stream(rateSource()).foreachRDD(async (rdd, time) => {
        await rdd.map(() => time).collect();
        process.kill(process.pid, 'SIGCONT');
      });
      await ssc.start();
      await ssc.awaitTermination();`,
  });
  const { code, stderr } = await runMillrace(['submit', 'app.ts'], { cwd });
  expect(stderr).toMatch(/Node has shut its inspector.+process\.kill/s);
  expect(code).toBe(1);
});
