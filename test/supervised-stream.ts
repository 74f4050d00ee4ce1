// A stateful stream over files for the tests of supervision and master recovery, with an independent count beside it.
import { existsSync, mkdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { tempDir, until } from './harness.js';

/** While the file `poison` exists, a batch with input kills the driver. While `hang` exists, no batch ends. */
const PROGRAM = `
import { existsSync, renameSync, writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileSource, StreamingContext } from 'millrace';
const dir = process.argv[2];
console.log('driver ' + process.pid);
const ssc = await StreamingContext.getOrCreate(dir + '/checkpoint', () => {
  const ssc = new StreamingContext({ batchInterval: '100ms' });
  ssc
    .stream(fileSource(dir + '/in'))
    .map((line) => ['lines', 1])
    .updateStateByKey((ones, total = 0) => total + ones.length, { name: 'total' })
    .foreachRDD(async (rdd) => {
      if (existsSync(dir + '/poison')) process.kill(process.pid, 'SIGKILL');
      if (existsSync(dir + '/hang')) console.log('hanging');
      while (existsSync(dir + '/hang')) await sleep(20);
      const [[, total] = [, 0]] = await rdd.collect();
      writeFileSync(dir + '/total.' + process.pid, JSON.stringify({ total, pid: process.pid }));
      renameSync(dir + '/total.' + process.pid, dir + '/total');
    });
  return ssc;
});
await ssc.start();
await ssc.awaitTermination();
console.log('drained');
writeFileSync(dir + '/drained', '');`;

export function countingStream() {
  const dir = tempDir({ 'count.ts': PROGRAM });
  mkdirSync(join(dir, 'in'));
  let lines = 0;
  const read = () => existsSync(join(dir, 'total')) && JSON.parse(readFileSync(join(dir, 'total'), 'utf8'));
  return {
    args: ['--total-executor-cores', '1', join(dir, 'count.ts'), dir],
    path: (name) => join(dir, name),
    /** Adds input, and resolves to the pid of the driver that reports the exact total. */
    async advance() {
      lines += 3;
      writeFileSync(join(dir, 'next'), 'a\nb\nc\n');
      renameSync(join(dir, 'next'), join(dir, 'in', `${lines}.txt`));
      await until(
        () => read().total === lines,
        () => `a total of ${lines}, not ${JSON.stringify(read())}`,
      );
      return read().pid;
    },
  };
}
