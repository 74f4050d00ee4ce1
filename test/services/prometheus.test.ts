import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { prometheus, prometheusProgram } from '../../scripts/services/prometheus.js';
import { ROOT, tempDir } from '../harness.js';
import { ODD_NAME, startCountingJob, webAt } from '../web-harness.js';

test("promtool passes the metrics, and Prometheus answers each of Grafana's queries from a running job", async () => {
  const promtool = await prometheusProgram('promtool');
  const { web, workerWeb } = await startCountingJob();
  const server = await prometheus.start(
    tempDir(),
    [web, workerWeb].map(({ url }) => new URL(url).host),
  );
  onTestFinished(() => server.stop());
  const answered = async (query) => {
    const path = `/api/v1/query?${new URLSearchParams({ query })}`;
    return (await webAt(server.address).until(path, ({ data }) => data?.result.length > 0)).data.result;
  };

  const [rows] = await answered('millrace_stream_state_rows == 10');
  expect(rows.metric).toMatchObject({ job: 'millrace', job_name: ODD_NAME, stream: 'stream' });
  await answered('increase(millrace_stream_records_total[1m]) > 500');
  await answered('millrace_worker_executors == 1');
  const { panels } = JSON.parse(readFileSync(join(ROOT, 'deploy/grafana/millrace.json'), 'utf8'));
  for (const { expr } of panels.flatMap(({ targets }) => targets)) {
    const query = expr.replaceAll('$job', '(?s).*').replaceAll('$__rate_interval', '1m');
    // This job has no event time.
    await answered(query.includes('watermark') ? `absent(${query})` : query);
  }
  for (const site of [web, workerWeb]) {
    const input = await site.get('/metrics');
    const { status, stderr } = spawnSync(promtool.path, ['check', 'metrics'], {
      input,
      env: promtool.env,
      encoding: 'utf8',
    });
    expect({ status, stderr }).toEqual({ status: 0, stderr: '' });
  }
}, 300_000);
