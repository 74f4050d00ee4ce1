import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { startMaster, startWorker } from './cluster-harness.js';
import { ROOT, runMillrace, startMillrace, tempDir, until } from './harness.js';
import { ODD_NAME, startCountingJob, webAt } from './web-harness.js';

/** A TCP server that keeps what it is sent. */
async function listen() {
  const sink = { text: '', port: 0 };
  const server = createServer((socket) => {
    socket.on('error', () => {});
    socket.on('data', (data) => {
      sink.text += data;
    });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  sink.port = server.address().port;
  return sink;
}

async function checkLiveJob({ web, id }) {
  const path = `/api/jobs/${id}`;
  const view = await web.until(
    path,
    ({ streams, processes }) => streams?.[0]?.samples.length >= 3 && processes.every(({ usage }) => usage.length > 0),
  );
  const [stream] = view.streams;
  expect(view.job).toMatchObject({ id, name: ODD_NAME, state: 'RUNNING', attempts: 1, executors: 1 });
  expect(stream.graph.map(({ label, role, parents }) => [label, role, parents])).toEqual([
    ['rateSource', 'source', []],
    ['map', 'transform', [0]],
    ['updateStateByKey', 'state', [1]],
    ['stateSnapshots', 'transform', [2]],
    ['foreachRDD', 'output', [3]],
  ]);
  expect(stream.samples.at(-1)).toMatchObject({ attempt: 1, stateRows: 10, lag: expect.any(Number) });
  expect(stream.samples.reduce((total, { records }) => total + records, 0)).toBe(stream.totals.records);
  expect(view.processes.map(({ role, usage }) => [role, usage[0].rssBytes > usage[0].heapUsedBytes])).toEqual([
    ['driver', true],
    ['executor', true],
  ]);
  const next = await web.until(`${path}?cursor=${view.cursor}`, ({ streams }) => streams[0].batches.length > 0);
  expect(next.reset).toBe(false);
  expect(next.streams[0].batches[0].batchId).toBeGreaterThan(stream.batches.at(-1).batchId);
  expect((await web.get(`${path}?cursor=other.1`)).reset).toBe(true);
  return view;
}

async function checkFailedTask({ web, id, poison }) {
  writeFileSync(poison, '');
  const failed = ({ streams }) => streams[0].batches.find(({ failedTasks }) => failedTasks > 0);
  const { seq } = failed(await web.until(`/api/jobs/${id}`, failed));
  const { runs, state } = await web.get(`/api/jobs/${id}/batches/${seq}`);
  expect(state).toBe('COMMITTED');
  expect(runs[0].stages[0]).toMatchObject({ operators: ['rateSource', 'map'], partitions: 1, succeeded: 1, failed: 1 });
  expect(runs[0].stages[0].tasks).toMatchObject([
    { state: 'FAILED', attempt: 0, error: { message: expect.stringContaining('poisoned') } },
    { state: 'SUCCEEDED', attempt: 1 },
  ]);
}

async function checkMetrics({ web, workerWeb }, carbon) {
  const text = (await web.get('/metrics')) + (await workerWeb.get('/metrics'));
  expect(text).toMatch(/^millrace_stream_state_rows\{job_name="a \\"b\\"\\\\ c.d,e=\\n<i>é",.*\} 10$/m);
  expect(text).toMatch(/^millrace_worker_executors\{.*\} 1$/m);
  const grafana = readFileSync(join(ROOT, 'deploy/grafana/millrace.json'), 'utf8');
  const used = new Set(grafana.match(/millrace_\w+/g));
  // This job has no event time. The test of a local query finds that one.
  expect([...used].filter((name) => !text.includes(`# TYPE ${name} `))).toEqual([
    'millrace_stream_watermark_timestamp_seconds',
  ]);
  await until(() => /\.state_rows 10 \d+\n/.test(carbon.text) && carbon.text.endsWith('\n'));
  expect(carbon.text).toContain('millrace.stream.a_20_22b_22_5c_20c_2ed_2ce_3d_0a_3ci_3e_c3_a9.driver-');
  expect(carbon.text.split('\n').filter((line) => !/^[\w.-]+ [\d.e+-]+ \d{10}$/.test(line))).toEqual(['']);
}

async function checkSparkRoutes({ web, id, created, worker, dir, url }) {
  const workerId = await worker.joined();
  expect(created.body).toMatchObject({ action: 'CreateSubmissionResponse', success: true, unknownFields: ['colour'] });
  expect(await web.get(`/v1/submissions/status/${id}`)).toMatchObject({
    ...{ action: 'SubmissionStatusResponse', success: true, submissionId: id, driverState: 'RUNNING', workerId },
  });
  expect(await web.get('/json/')).toMatchObject({
    ...{ url, status: 'ALIVE', aliveworkers: 1, cores: 2, coresused: 2, memory: 8192, memoryused: 2048 },
    workers: [{ id: workerId, host: '127.0.0.1', state: 'ALIVE', coresfree: 0 }],
    activeapps: [{ name: ODD_NAME, cores: 1, memoryperexecutor: 1024, state: 'RUNNING' }],
    activedrivers: [{ id, worker: workerId, starttime: expect.any(String) }],
  });
  expect(await web.call('/v1/submissions/status/none')).toMatchObject({ status: 200, body: { success: false } });
  expect(await web.call('/v2/submissions/status/x')).toMatchObject({
    status: 468,
    body: { highestProtocolVersion: 'v1' },
  });
  const action = 'CreateSubmissionRequest';
  for (const [body, problem] of [
    ['{', 'not JSON'],
    [{ action }, 'appResource'],
    [{ action, appResource: 'hdfs://x/y' }, 'path on the master'],
    [{ action, appResource: join(dir, 'none.ts') }, 'none.ts'],
    [{ action, appResource: join(dir, 'job.ts'), sparkProperties: { 'spark.driver.cores': 'x' } }, 'driver.cores'],
  ]) {
    expect(await web.post('/v1/submissions/create', body)).toMatchObject({
      status: 400,
      body: { action: 'ErrorResponse', message: expect.stringContaining(problem) },
    });
  }
}

test('a master shows a job through a failed task, a lost executor and a restart, and stops it', async () => {
  const carbon = await listen();
  const job = await startCountingJob({
    'metrics.graphite.address': `127.0.0.1:${carbon.port}`,
    'metrics.graphite.period': '500ms',
  });
  const { web, id } = job;
  const path = `/api/jobs/${id}`;
  const [driver, executor] = (await checkLiveJob(job)).processes;
  await checkFailedTask(job);
  await checkMetrics(job, carbon);
  await checkSparkRoutes(job);
  await job.untilStatus(({ applications }) => /^Keeping up\. Batches take/.test(applications[0].verdict));
  expect((await job.workerWeb.call('/ready')).status).toBe(200);
  expect((await web.call('/')).headers.get('content-security-policy')).toContain("default-src 'none'");
  expect((await web.call('/assets/..%2F..%2Fcli.js')).status).toBe(404);

  process.kill(executor.pid, 'SIGKILL');
  const before = await web.until(
    path,
    ({ events }) => events.filter(({ kind }) => kind === 'executor-added').length === 2,
  );
  process.kill(driver.pid, 'SIGKILL');
  const after = await web.until(path, ({ streams }) => streams[0].samples.at(-1).attempt === 2);
  expect(after.streams).toHaveLength(1);
  expect(after.streams[0].samples[0]).toEqual(before.streams[0].samples[0]);
  expect(after.streams[0].totals.records).toBeGreaterThan(before.streams[0].totals.records);
  expect(after.events.map(({ kind }) => kind).filter((kind) => /driver|lost/.test(kind))).toEqual([
    ...['driver-started', 'executor-lost', 'driver-ended', 'driver-started'],
  ]);
  const log = await web.get(`${path}/log?log=${driver.log}`);
  expect(log).toMatchObject({ ended: true, skipped: false });
  expect(log.chunks[0]).toEqual({ stderr: false, text: `started é, pid ${driver.pid}, postgres://me:[redacted]@db\n` });
  expect((await web.get(`${path}/log?log=${driver.log}&cursor=${log.cursor}`)).chunks).toEqual([]);

  expect((await web.post(`${path}/stop`)).body).toEqual({ alreadyEnded: false });
  const ended = await web.until(path, ({ job }) => job.state === 'FINISHED');
  expect(ended.streams[0].state).toBe('STOPPED');
  expect(await web.get('/metrics')).not.toContain('millrace_stream');
  expect((await web.post(`/v1/submissions/kill/${id}`)).body).toMatchObject({ success: false });

  writeFileSync(
    join(job.dir, 'chatty.ts'),
    "for (let n = 0; n < 50_000; n++) console.log('é', n); setInterval(() => {}, 1000);",
  );
  const { submissionId } = (
    await web.post('/v1/submissions/create', {
      action: 'CreateSubmissionRequest',
      appResource: join(job.dir, 'chatty.ts'),
    })
  ).body;
  const { processes } = await web.until(`/api/jobs/${submissionId}`, ({ processes }) => processes[0]?.log);
  const logPath = `/api/jobs/${submissionId}/log?log=${processes[0].log}`;
  const tail = await web.until(logPath, ({ chunks }) => chunks?.[0]?.text.endsWith('é 49999\n'));
  expect([tail.skipped, tail.chunks[0].text[0]]).toEqual([true, 'é']);
  let whole = '';
  for (let page = { cursor: 'start', more: true }; page.more; ) {
    page = await web.get(`${logPath}&cursor=${page.cursor}`);
    whole += page.chunks[0]?.text ?? '';
  }
  expect(whole === Array.from({ length: 50_000 }, (_, n) => `é ${n}\n`).join('')).toBe(true);
  expect((await web.post(`/v1/submissions/kill/${submissionId}`, '')).body).toMatchObject({ success: true });
  await web.until(`/v1/submissions/status/${submissionId}`, ({ driverState }) => driverState === 'KILLED');
}, 120_000);

test('a local driver shows a query that falls behind and one that is cut off, and stops', async () => {
  const hangsUp = createServer((socket) => socket.on('error', () => {}).end());
  await once(hangsUp.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void hangsUp.close());
  const dir = tempDir({
    'job.ts': `
      import { Context, consoleSink, rateSource, socketSource } from 'millrace';
      const context = new Context({ master: 'local[1]' });
      const query = await context
        .readStream(rateSource({ rowsPerSecond: 1e9 }))
        .withWatermark((row) => row.timestamp, '1s')
        .writeStream({ kind: 'nowhere', open: () => ({ write: async ({ rdd }) => void (await rdd.count()) }) }, { name: 'flood' });
      const deaf = context.readStream(socketSource('127.0.0.1', ${hangsUp.address().port}));
      await deaf.writeStream(consoleSink(), { name: 'deaf' });
      await query.awaitTermination();
    `,
  });
  const driver = startMillrace(['submit', '--conf', 'ui.port=0', join(dir, 'job.ts')]);
  const web = webAt((await driver.waitFor(/Dashboard at (http:\/\/[\d.]+:\d+)\D/))[1]);
  const { mode, jobs } = await web.until('/api/cluster', ({ jobs }) => jobs[0].verdict?.headline === 'Falling behind');
  expect([mode, jobs[0].verdict.detail]).toEqual(['local', expect.stringContaining('records wait at the source')]);
  expect(await web.get('/metrics')).toMatch(/^millrace_stream_watermark_timestamp_seconds\{.*stream="flood"\} \d{10}/m);
  await web.until('/api/jobs/local', ({ processes }) => processes[0].usage.some(({ gcShare }) => gcShare > 0));
  const { streams } = await web.until(
    '/api/jobs/local',
    ({ streams }) => streams[1]?.verdict.headline === 'Not receiving',
  );
  expect(streams[1].receivers).toMatchObject([{ state: 'RESTARTING', lastError: expect.stringContaining('closed') }]);
  await web.post(`/api/jobs/${jobs[0].id}/stop`);
  expect(await driver.exited).toBe(0);
});

test('a taken port stops a master only if it was asked for, and a worker is ready only with a master', async () => {
  const { port } = await listen();
  const refused = await runMillrace(['master', '--port', '0', '--webui-port', String(port)]);
  expect(refused).toMatchObject({ code: 1, stderr: expect.stringContaining(`Cannot serve HTTP on 127.0.0.1:${port}`) });
  const masters = await Promise.all([startMaster(), startMaster()]);
  const urls = await Promise.all(masters.map(async (master) => (await master.waitFor(/Dashboard at (\S+)\n/))[1]));
  expect(new Set(urls).size).toBe(2);
  const worker = startWorker(masters[0].url, { args: ['--webui-port', '0'] });
  const web = webAt((await worker.waitFor(/metrics at (\S+)\n/))[1]);
  masters[0].signal('SIGKILL');
  await web.until('/ready', ({ status }) => status === 'not ready');
  expect([(await web.call('/ready')).status, (await web.call('/health')).status]).toEqual([503, 200]);
});
