// Runs fixtures/feeds/copy.ts over one checkpoint, as often as a test likes.
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { StreamingContext } from 'millrace';
import { onTestFinished } from 'vitest';
import { runningExecutors } from './cluster-harness.js';
import { ROOT, startMillrace, tempDir, until } from './harness.js';

export function copyJob(sources, ...args) {
  const dir = tempDir();
  const program = [join(ROOT, 'test/fixtures/feeds/copy.ts'), dir, JSON.stringify(sources), ...args];
  return {
    dir,
    submit: (master, flags = []) => startMillrace(['submit', '--master', master, ...flags, ...program]),
    /** In the order of its batches. */
    output(name) {
      const files = existsSync(join(dir, name))
        ? readdirSync(join(dir, name)).filter((file) => /^[^._]/.test(file))
        : [];
      const lines = files.sort().flatMap((file) => readFileSync(join(dir, name, file), 'utf8').split('\n'));
      return lines.filter(Boolean).map((line) => JSON.parse(line));
    },
  };
}

/** Resolves once the receiver runs on another. */
export async function killExecutorOf(name, driver, cluster) {
  const current = () => [...driver.stdout.matchAll(new RegExp(`^${name} is on (.+)\n`, 'gm'))].at(-1)?.[1];
  const id = await until(current);
  process.kill(runningExecutors(await cluster.status()).find((executor) => executor.id === id).pid, 'SIGKILL');
  await until(() => current() !== id);
}

/** Runs a receiver in this process. `ended` resolves to the stream's failure, if any. */
export async function receive(receiver, conf = {}) {
  const ssc = new StreamingContext({
    master: 'local[1]',
    batchInterval: '50ms',
    conf: { 'log.level': 'silent', ...conf },
  });
  onTestFinished(() => ssc.stop({ graceful: false }).catch(() => {}));
  const [records, errors] = [[], []];
  ssc.stream(receiver).foreachRDD(async (rdd) => {
    for (const record of await rdd.collect()) records.push(record);
  });
  ssc.addStreamingListener({ onReceiverError: ({ lastErrorMessage }) => errors.push(lastErrorMessage) });
  const started = ssc.start();
  const ended = started.then(() => ssc.awaitTermination()).catch((error) => error);
  await started.catch(() => {});
  return { ssc, records, errors, ended };
}
