import { mkdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { contentsOf, expectExit, filesUnder, wordsJob } from './fixtures/protocol/jobs.js';
import { ROOT, run, tempDir } from './harness.js';

it('resumes with its state under changed code, another interval and a new operator', async () => {
  const job = wordsJob();
  job.addFiles(3);
  await job.expectExact();
  const before = job.numbered.length;
  job.addFiles(3);
  await expectExit(job.finish({ tag: ' v2', extra: true }), 0);
  expect(job.output().sort()).toEqual(job.numbered.map((line, at) => (at < before ? line : `${line} v2`)).sort());
});

it('refuses a program that does not fit, touches nothing, and drops state only on request', async () => {
  const job = wordsJob();
  job.addFiles(3);
  await job.expectExact();
  const [contents, output, totals] = [contentsOf(job.checkpoint), job.output(), job.totals()];
  mkdirSync(join(job.dir, 'other'));
  for (const [options, difference] of [
    [{ name: 'renamed' }, /- operator 'numbers' was mapWithState, and is not in the program\n {2}\+ 'renamed' is new/],
    [{ input: 'other' }, /- source 'fileSource' was fileSource\(.*\/in.*\), and is now fileSource\(.*\/other/],
    [{ conf: { 'streaming.state.keyGroups': 8 } }, /has 256 key groups/],
  ]) {
    expect(await expectExit(job.finish(options), 1)).toMatch(difference);
    expect(contentsOf(job.checkpoint)).toEqual(contents);
  }
  job.addWords(['w1']);
  const dropping = job.finish({ name: 'renamed', conf: { 'streaming.checkpoint.drop': 'numbers' } });
  expect(await expectExit(dropping, 0)).toContain('dropped on request');
  expect(job.output().sort()).toEqual([...output, 'w1 1'].sort());
  expect(job.totals()).toEqual(totals.set('w1', totals.get('w1') + 1));
  expect(filesUnder(join(job.checkpoint, 'state/numbers'))).toEqual([]);
});

it('lets a source change that has read nothing yet', async () => {
  const job = wordsJob();
  mkdirSync(join(job.dir, 'typo'));
  await expectExit(job.finish({ input: 'typo' }), 0);
  job.addFiles(1);
  await job.expectExact();
});

const WHOLE_PROGRAM = `
  import { StreamingContext, fileSink, fileSource } from 'millrace';

  const [input, output, checkpoint] = process.argv.slice(2);
  const stopWords = new Set(['a', 'the']);

  const ssc = await StreamingContext.getOrCreate(checkpoint, () => {
    const ssc = new StreamingContext({ name: 'words', batchInterval: '1s' });
    ssc
      .stream(fileSource(input))
      .flatMap((line) => line.split(/\\s+/))
      .filter((word) => word !== '' && !stopWords.has(word))
      .map((word) => [word, 1])
      .reduceByKey((a, b) => a + b)
      .updateStateByKey<number>((counts, total = 0) => counts.reduce((a, b) => a + b, total), { name: 'totals' })
      .writeTo(fileSink(output, { format: 'jsonl' }));
    // @ts-expect-error: lines are not pairs.
    ssc.stream(fileSource(input)).updateStateByKey(() => 1);
    return ssc;
  });
  await ssc.start();
  await ssc.awaitTermination();
`;

it('type-checks a whole stateful program under strict, against the built declarations', async () => {
  const compilerOptions = { strict: true, noEmit: true, module: 'nodenext', target: 'es2022', types: ['node'] };
  const dir = tempDir({
    'app.mts': WHOLE_PROGRAM,
    'tsconfig.json': JSON.stringify({ compilerOptions, files: ['app.mts'] }),
  });
  mkdirSync(join(dir, 'node_modules'));
  symlinkSync(ROOT, join(dir, 'node_modules/millrace'));
  symlinkSync(join(ROOT, 'node_modules/@types'), join(dir, 'node_modules/@types'));
  expect(await run(join(ROOT, 'node_modules/.bin/tsc'), ['-p', dir])).toMatchObject({ code: 0, stdout: '' });
});
