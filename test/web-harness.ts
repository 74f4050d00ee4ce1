// Talks HTTP to the masters, workers and local drivers that tests start.
import { join } from 'node:path';
import { clusterAt, startMaster, startWorker } from './cluster-harness.js';
import { tempDir, until } from './harness.js';

/** A name that would break any format that it was pasted into. */
export const ODD_NAME = 'a "b"\\ c.d,e=\n<i>é';

/** Counts 500 numbers a second under 10 keys. Its tasks fail while the file `args[1]` is there. */
export const COUNTING_JOB = `
  import { existsSync, rmSync } from 'node:fs';
  import { StreamingContext, rateSource } from 'millrace';
  const [checkpoint, poison] = process.argv.slice(2);
  console.log('started é, pid ' + process.pid + ', postgres://me:hunter2@db');
  const ssc = new StreamingContext({ batchInterval: '250ms' });
  ssc.checkpoint(checkpoint);
  ssc
    .stream(rateSource({ rowsPerSecond: 500, partitions: 1 }))
    .map(({ value }) => {
      if (value % 50 === 0 && existsSync(poison)) {
        rmSync(poison);
        throw new RangeError('poisoned');
      }
      return [value % 10, 1];
    })
    .updateStateByKey((ones, count = 0) => count + ones.length)
    .foreachRDD((rdd) => rdd.count());
  await ssc.start();
  await ssc.awaitTermination();
`;

export function webAt(url) {
  const call = async (path, options = undefined) => {
    const response = await fetch(url + path, options);
    const text = await response.text();
    const isJson = response.headers.get('content-type')?.includes('json');
    return { status: response.status, headers: response.headers, body: isJson ? JSON.parse(text) : text };
  };
  const get = async (path) => (await call(path)).body;
  return {
    url,
    call,
    get,
    post: (path, body = {}) =>
      call(path, {
        method: 'POST',
        headers: { 'content-type': 'application/json;charset=UTF-8' },
        body: typeof body === 'string' ? body : JSON.stringify(body),
      }),
    /** Resolves to the first answer that `probe` likes. */
    async until(path, probe) {
      let last;
      const poll = async () => {
        last = await get(path);
        return probe(last) && last;
      };
      return until(poll, () => `${probe} in:\n${JSON.stringify(last)}`);
    },
  };
}

/** A master and a worker, and `COUNTING_JOB` under `ODD_NAME`, submitted through Spark's route. */
export async function startCountingJob(conf = {}) {
  const dir = tempDir({ 'job.ts': COUNTING_JOB });
  const master = await startMaster({ conf, args: ['--webui-port', '0'] });
  const worker = startWorker(master.url, { args: ['--webui-port', '0'] });
  const web = webAt((await master.waitFor(/Dashboard at (\S+)\n/))[1]);
  const poison = join(dir, 'poison');
  const created = await web.post('/v1/submissions/create', {
    action: 'CreateSubmissionRequest',
    appResource: `file://${dir}/job.ts`,
    appArgs: [join(dir, 'checkpoint'), poison],
    sparkProperties: { 'spark.app.name': ODD_NAME, 'spark.driver.supervise': 'true' },
    environmentVariables: {},
    colour: 'blue',
  });
  const workerWeb = webAt((await worker.waitFor(/metrics at (\S+)\n/))[1]);
  const id = created.body.submissionId;
  return { ...clusterAt(master.url), dir, poison, master, worker, web, workerWeb, created, id };
}
