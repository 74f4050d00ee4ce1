import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { runMillrace, tempDir } from './harness.js';

// With no memory for blocks, each is a file that can be counted. The program keeps every RDD and broadcast, so the
// garbage collector frees none of them.
const PROGRAM = `
  import { readdirSync } from 'node:fs';
  import { tmpdir } from 'node:os';
  import { setTimeout as sleep } from 'node:timers/promises';
  import { Receiver, StorageLevel, StreamingContext } from 'millrace';

  function blocksOnDisk(dir = tmpdir()) {
    return readdirSync(dir, { withFileTypes: true }).reduce(
      (count, entry) => count + (entry.isDirectory() ? blocksOnDisk(dir + '/' + entry.name) : Number(/^block-/.test(entry.name))),
      0,
    );
  }
  class Ones extends Receiver {
    async onStart() {
      while (!this.isStopped) await this.store([1, 1]).then(() => sleep(20));
    }
  }
  const ssc = new StreamingContext({ batchInterval: 50, conf: { 'memory.storageFraction': 0 } });
  const [kept, counts] = [[], []];
  let first;
  ssc.receiverStream(new Ones()).foreachRDD(async (ones) => {
    if (await ones.isEmpty()) return;
    const [key, oldKey] = [ssc.context.broadcast(kept.length), (first ??= ssc.context.broadcast('first'))];
    const pairs = ones.map((one) => [oldKey.value + key.value, one]).persist(StorageLevel.MEMORY_AND_DISK);
    const sums = pairs.reduceByKey((a, b) => a + b);
    const [[name]] = await sums.collect();
    if (name !== 'first' + kept.length) throw new Error('wrong broadcast: ' + name);
    kept.push([key, sums]);
    if (counts.push(blocksOnDisk()) === 60) void ssc.stop();
  });
  await ssc.start();
  await ssc.awaitTermination();
  console.log(JSON.stringify(counts));`;

it('frees the received blocks, caches, shuffles and broadcasts of old batches on the executors', async () => {
  const dir = tempDir({ 'app.js': PROGRAM });
  const env = { ...process.env, TMPDIR: join(dir, 'tmp') };
  mkdirSync(env.TMPDIR);
  const args = ['submit', '--master', 'local-cluster[2,1,256]', '--executor-memory', '256m', join(dir, 'app.js')];
  const { code, stdout, stderr } = await runMillrace(args, { env });
  expect(code, stderr).toBe(0);
  // Any one kind that leaked would have left 50 files or more by then.
  const fewest = Math.min(...JSON.parse(stdout).slice(-10));
  expect(fewest).toBeGreaterThan(3);
  expect(fewest).toBeLessThan(45);
});
