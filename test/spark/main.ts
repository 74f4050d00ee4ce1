// npm run test:spark [-- [--write] [--new] [suite ...]]
// Runs the programs on Apache Spark, and compares Millrace with that run. With --write, the run becomes the fixtures.
// With --new, Spark runs only the programs that have no fixture.
import { spawnSync } from 'node:child_process';
import { cpSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { isDeepStrictEqual, parseArgs } from 'node:util';
import { FIXTURES, readRecordings, writeRecordings } from './fixtures.js';
import { idOf, type Program } from './program.js';
import { SUITES } from './programs/index.js';
import { runOnSpark, SPARK_VERSION } from './spark-side.js';

const { values, positionals } = parseArgs({
  options: { write: { type: 'boolean' }, new: { type: 'boolean' } },
  allowPositionals: true,
});
const unknown = positionals.find((name) => !Object.hasOwn(SUITES, name));
if (unknown) throw new Error(`There is no suite '${unknown}'. There are: ${Object.keys(SUITES).join(', ')}.`);
const suites = Object.entries(SUITES).filter(([name]) => positionals.length === 0 || positionals.includes(name));

const scratch = mkdtempSync(join(tmpdir(), 'millrace-spark-'));
try {
  const kept = values.new ? suites.flatMap(([name]) => readRecordings(FIXTURES, name)) : [];
  const programs = suites.flatMap(([, suite]) => suite).filter((one) => !kept.some(({ id }) => id === idOf(one)));
  console.log(`Running ${programs.length} programs on Spark ${SPARK_VERSION}.`);
  const recordings = [...kept, ...(await runOnSpark(programs, scratch))];
  const recordingOf = (program: Program) => recordings.find(({ id }) => id === idOf(program)) ?? [];

  const folder = values.write ? FIXTURES : join(scratch, 'live');
  if (!values.write) cpSync(FIXTURES, folder, { recursive: true });
  for (const [name, suite] of suites) writeRecordings(folder, name, suite.flatMap(recordingOf));

  const only = positionals.length > 0 ? ['-t', `^(${positionals.join('|')}) `] : [];
  const { status } = spawnSync('npx', ['vitest', 'run', 'test/spark-fixtures.test.ts', ...only], {
    stdio: 'inherit',
    env: { ...process.env, SPARK_RECORDINGS: folder },
  });
  const stale = suites
    .map(([name]) => name)
    .filter((name) => !isDeepStrictEqual(readRecordings(folder, name), readRecordings(FIXTURES, name)));
  if (stale.length > 0) console.error(`Spark's results are not those in the fixtures of: ${stale}. Pass --write.`);
  process.exitCode = status === 0 && stale.length === 0 ? 0 : 1;
} finally {
  rmSync(scratch, { recursive: true, force: true });
}
