import { readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { transformSync } from 'esbuild';
import { expect, test } from 'vitest';
import { CLI, ROOT, run, tempDir } from './harness.js';

const fixture = (name) => readFileSync(join(ROOT, 'test/fixtures/closures', name), 'utf8');
const SOURCES = { program: fixture('program.ts'), lib: fixture('lib.ts'), pooled: fixture('pooled.ts') };
const TYPESCRIPT = Object.fromEntries(Object.entries(SOURCES).map(([name, text]) => [`${name}.ts`, text]));

const PACKAGES = {
  'node_modules/esm-package/package.json': '{ "type": "module", "exports": "./main.js" }',
  'node_modules/esm-package/main.js': "export const shout = (text) => text.toUpperCase() + '!';",
  'node_modules/tools/package.json': '{}',
  'node_modules/tools/index.js': `
    const { threadId } = require('worker_threads');
    exports.loadedIn = () => threadId;
    exports.twice = (n) => n * 2;
    exports.once = (fn) => {
      let called = false, result;
      return function (...args) { if (!called) [called, result] = [true, fn.apply(this, args)]; return result; };
    };
    exports.counter = () => {
      let count = 0;
      const bump = () => { count++; };
      return () => (bump(), count);
    };`,
};

const compiled = (format) =>
  Object.fromEntries(
    Object.entries(SOURCES).map(([name, text]) => [
      `${name}.js`,
      transformSync(text, { loader: 'ts', format, platform: 'node', sourcemap: 'inline', sourcefile: `${name}.ts` })
        .code,
    ]),
  );

const TSX = join(ROOT, 'node_modules/tsx/dist/cli.mjs');
const VITEST = join(ROOT, 'node_modules/vitest/vitest.mjs');
const WAYS = [
  {
    way: 'submit',
    type: 'module',
    files: TYPESCRIPT,
    args: [CLI, 'submit', '--master', 'local-cluster[2,1,512]', 'program.ts'],
  },
  {
    way: 'node, as an ES module',
    type: 'module',
    files: compiled('esm'),
    args: ['--enable-source-maps', 'program.js'],
  },
  { way: 'node, as CommonJS', type: 'commonjs', files: compiled('cjs'), args: ['--enable-source-maps', 'program.js'] },
  { way: 'tsx, as an ES module', type: 'module', files: TYPESCRIPT, args: [TSX, 'program.ts'] },
  { way: 'tsx, as CommonJS', type: 'commonjs', files: TYPESCRIPT, args: [TSX, 'program.ts'] },
  {
    way: 'vitest',
    type: 'module',
    files: {
      ...TYPESCRIPT,
      'program.ts': `${SOURCES.program}\ntest('program', () => finished, 50_000);`,
      'vitest.config.js': `export default { test: { globals: true, include: ['program.ts'], disableConsoleIntercept: true,
        server: { deps: { external: [/dist/] } } } };`,
    },
    args: [VITEST, 'run'],
  },
];

/** The place in the fixtures that is marked for a case. */
function at(name) {
  for (const [file, text] of Object.entries(SOURCES)) {
    const line = text.split('\n').findIndex((each) => each.endsWith(`// at: ${name}`));
    if (line >= 0) return `${file}.ts:${line + 1}:`;
  }
  throw new Error(`No line is marked for ${name}`);
}

const thing = (what, wayOut) => ['NOT_SERIALIZABLE', at('refused: thing'), `\`thing\`, but it is ${what}`, wayOut];
const FAILURES = {
  'refused: a socket': [
    'NOT_SERIALIZABLE',
    at('refused: a socket'),
    '`connected -> config.db[0].socket` is a socket',
    'foreachPartition',
  ],
  'refused: promise': thing('a promise', 'Await it'),
  'refused: weak': thing('a WeakMap', 'a Map can travel'),
  'refused: timer': thing('a timer', 'inside the task'),
  'refused: stream': thing('a stream', 'inside the task'),
  'refused: generator': thing('a generator', 'array'),
  'refused: iterator': thing('an iterator', 'array'),
  'refused: proxy': thing('a Proxy', 'inside the task'),
  'refused: money': thing('an instance of Money with private state (`#cents`)', 'inside the task'),
  'refused: context': thing('', 'ontext'),
  'refused: rdd': thing('an RDD', 'RDD'),
  'refused: assignment': ['CAPTURED_ASSIGNMENT', at('refused: assignment'), '`total`', 'accumulator'],
  'refused: assignment in a helper': ['CAPTURED_ASSIGNMENT', '`countCall -> arrowCalls`'],
  'refused: shared by a package': ['CAPTURED_ASSIGNMENT', '`count`'],
  'refused: a private field': ['NOT_SERIALIZABLE', '`#key`', 'local constant', at('refused: a private field')],
  ...Object.fromEntries(
    ['in the entry', 'in a module', 'with nothing captured', 'by the same text', 'in a class'].map((how) => [
      `thrown ${how}`,
      ['TASK_FAILED', at(`thrown ${how}`)],
    ]),
  ),
};

test.each(WAYS)('closures travel, or say why not, under $way', async ({ way, type, files, args }) => {
  const cwd = tempDir({ ...PACKAGES, ...files, 'package.json': JSON.stringify({ type }) });
  // A submitted program needs no copy of Millrace.
  if (way !== 'submit') symlinkSync(ROOT, join(cwd, 'node_modules/millrace'));
  const { code, stdout, stderr } = await run(process.execPath, args, { cwd });
  expect(code, stdout + stderr).toBe(0);
  expect(stderr).not.toMatch(/debugger|Warning:/i);
  expect(stdout.match(/top level ran/g)).toHaveLength(1);

  const results = JSON.parse(/^results (.*)$/m.exec(stdout)[1]);
  expect(Object.keys(results)).toEqual(expect.arrayContaining(Object.keys(FAILURES)));
  for (const [name, result] of Object.entries(results)) {
    const [failure, ...parts] = FAILURES[name] ?? [];
    expect.soft(result.code, `${name}: ${result.error}`).toBe(failure);
    if (failure) for (const part of parts) expect.soft(result.error, name).toContain(part);
    else expect.soft(result.value ?? result.error, name).toBe(result.expected);
  }
});
