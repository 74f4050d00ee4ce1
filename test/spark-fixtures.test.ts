import { readFileSync } from 'node:fs';
import { Context, Dataset, DStream, RDD } from 'millrace';
import { afterAll, describe, expect, test } from 'vitest';
import { FIXTURES, readRecordings } from './spark/fixtures.js';
import { runOnMillrace } from './spark/millrace-side.js';
import { idOf, titleOf } from './spark/program.js';
import { SUITES } from './spark/programs/index.js';

/** Methods with no counterpart among Spark's. */
const MILLRACE_ONLY = ['DStream.mapAsync', 'DStream.writeTo', 'Dataset.mapAsync', 'RDD.mapAsync'];

// `npm run test:spark` points this at a run that Spark has just made.
const folder = process.env.SPARK_RECORDINGS ?? FIXTURES;
const context = new Context({ master: 'local[2]', conf: { 'log.level': 'error', 'task.maxFailures': 1 } });
afterAll(() => context.stop());

const asOutcome = (pinned) =>
  pinned instanceof RegExp ? { error: expect.stringMatching(pinned) } : { result: pinned };

function methodsOf(prototype) {
  if (prototype === Object.prototype) return [];
  const own = Object.getOwnPropertyNames(prototype).filter((name) => name !== 'constructor');
  return [...own, ...methodsOf(Object.getPrototypeOf(prototype))];
}

describe.each(Object.keys(SUITES))('%s', (suite) => {
  for (const program of SUITES[suite]) {
    test(titleOf(program), async () => {
      const recording = readRecordings(folder, suite).find(({ id }) => id === idOf(program));
      expect(recording, `No fixture. Run: npm run test:spark -- --write ${suite}`).toBeDefined();
      const { id: _id, calls: _calls, ...spark } = recording;
      const millrace = await runOnMillrace(program, context);
      const { expected } = program;
      if (expected) {
        expect({ spark, millrace }).toEqual({
          spark: asOutcome(expected.spark),
          millrace: asOutcome(expected.millrace),
        });
      } else {
        expect(spark).not.toHaveProperty('error');
        expect(millrace).toEqual(spark);
      }
    });
  }
});

test('every public operator has run on Spark', () => {
  const recordings = Object.keys(SUITES).flatMap((suite) => readRecordings(folder, suite));
  const compared = new Set(recordings.flatMap((recording) => ('result' in recording ? recording.calls : [])));
  const methods = Object.entries({ RDD, DStream, Dataset }).flatMap(([type, { prototype }]) =>
    methodsOf(prototype).map((name) => `${type}.${name}`),
  );
  expect(methods.filter((method) => !compared.has(method)).sort()).toEqual(MILLRACE_ONLY);
});

test('every difference has its reason in the docs', () => {
  const page = readFileSync(new URL('../docs/coming-from-spark.md', import.meta.url), 'utf8').split(/\r?\n/);
  for (const { expected, source } of Object.values(SUITES).flat()) {
    if (!expected || (expected.spark instanceof RegExp && expected.millrace instanceof RegExp)) continue;
    expect(expected.millrace, source).not.toEqual(expected.spark);
    expect(page, source).toContain(`### ${expected.reason}`);
  }
});
