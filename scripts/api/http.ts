// The HTTP surface. Routes come from the servers' own tables; answers and metrics from a cluster of the built package.
import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { createTempFolder } from '@millrace/common';
import { LocalBackend, localSite, MasterBackend, masterSite, serve, workerSite } from '@millrace/dashboard';
import { jobMetrics } from '../../packages/dashboard/src/server/metrics.js';
import { CLI, code, codeList, ROOT, table } from './page.js';

/** The dashboard page's own files and JSON. */
const INTERNAL_ROUTE = /^\/(api\/|assets\/|:name$)/;
const PATIENCE_MS = 60_000;

const unused = (): never => {
  throw new Error('Listing routes must call nothing.');
};

export async function routeTable(): Promise<string> {
  const sites = {
    master: masterSite({ master: new MasterBackend(), submit: unused }),
    worker: workerSite(unused),
    'local driver': localSite(Object.create(LocalBackend.prototype)),
  };
  const servedBy = new Map<string, string[]>();
  for (const [name, site] of Object.entries(sites)) {
    const server = await serve(site, { host: '127.0.0.1', port: 0, portIsDefault: false });
    for (const { method, path } of await server.routes()) {
      const route = `${method} ${path}`;
      if (!INTERNAL_ROUTE.test(path)) servedBy.set(route, [...(servedBy.get(route) ?? []), name]);
    }
    server.close();
  }
  const rows = [...servedBy].map(([route, names]) => [code(route), names.join(', ')]);
  return table(['Route', 'Served by'], rows.sort());
}

async function until<T>(what: string, probe: () => Promise<T | undefined | false>): Promise<T> {
  for (const deadline = Date.now() + PATIENCE_MS; Date.now() < deadline; await sleep(100)) {
    const found = await probe();
    if (found) return found;
  }
  throw new Error(`Timed out waiting for ${what}.`);
}

/** Resolves to what it has printed, once that ends in its HTTP address. */
function startDaemon(args: readonly string[], children: ChildProcess[]): Promise<string> {
  const child = spawn(process.execPath, [CLI, ...args, '--port', '0', '--webui-port', '0'], {
    stdio: ['ignore', 'pipe', 'ignore'],
  });
  children.push(child);
  let output = '';
  child.stdout.on('data', (text) => (output += text));
  return until(`millrace ${args[0]}`, async () => /http:\S+\n/.test(output) && output);
}

/** A line for each field, with its type. A list's first item stands for all. */
function fieldsOf(value: unknown, path = ''): string[] {
  if (Array.isArray(value)) return value.length > 0 ? fieldsOf(value[0], `${path}[]`) : [];
  if (typeof value !== 'object' || value === null) return [`${path.slice(1)}: ${typeof value}`];
  return Object.entries(value).flatMap(([name, field]) => {
    const lines = fieldsOf(field, `${path}.${name}`);
    return lines.length > 0 ? lines : [`${path}.${name}: ${Array.isArray(field) ? '[]' : '{}'}`.slice(1)];
  });
}

function metricTable(scraped: string): string {
  const rows = Array.from(scraped.matchAll(/^# TYPE (\w+) (\w+)\n\w+(\{.*\})?/gm), ([, name, type = '', labels]) => [
    code(name),
    type,
    codeList(labels?.match(/\w+(?==")/g) ?? []),
  ]);
  return table(['Metric', 'Type', 'Labels'], rows.sort());
}

/** Submits a job through Spark's routes, scrapes it, and kills it. */
async function interview(
  master: string,
  worker: string,
  checkpoint: string,
): Promise<{ answers: string; metrics: string }> {
  const answers: string[] = [];
  const ask = async (title: string | undefined, path: string, body?: object) => {
    const response = await fetch(master + path, body && { method: 'POST', body: JSON.stringify(body) });
    const answer = (await response.json()) as { submissionId: string; completedapps: []; completeddrivers: [] };
    if (title) answers.push([`${title}: ${response.status}`, ...fieldsOf(answer).sort()].join('\n  '));
    return answer;
  };
  const scrape = async (url: string): Promise<string> => (await fetch(`${url}/metrics`)).text();

  await ask('GET /health', '/health');
  await ask('GET /ready', '/ready');
  await ask('GET of an unknown route', '/no/such/route');
  await ask('POST /v1/submissions/create, malformed', '/v1/submissions/create', {});
  const { submissionId } = await ask('POST /v1/submissions/create', '/v1/submissions/create', {
    action: 'CreateSubmissionRequest',
    appResource: join(ROOT, 'scripts/api/probe-job.ts'),
    appArgs: [checkpoint],
    environmentVariables: { UNUSED: '' },
  });
  const wanted = jobMetrics([], 0).map(({ name }) => `# TYPE millrace_${name} `);
  const ofMaster = await until("each of a job's metrics", async () => {
    const scraped = await scrape(master);
    return wanted.every((line) => scraped.includes(line)) && scraped;
  });
  await ask('GET /json, while a job runs', '/json');
  await ask('GET /v1/submissions/status/:id', `/v1/submissions/status/${submissionId}`);
  await ask('GET /v1/submissions/status/:id, unknown', '/v1/submissions/status/none');
  await ask('POST /v1/submissions/kill/:id', `/v1/submissions/kill/${submissionId}`, {});
  await until('the kill', async () => {
    const { completedapps, completeddrivers } = await ask(undefined, '/json');
    return completedapps.length > 0 && completeddrivers.length > 0;
  });
  return {
    answers: `\`\`\`\n${answers.join('\n\n')}\n\`\`\``,
    metrics: metricTable(ofMaster + (await scrape(worker))),
  };
}

export async function askCluster(): Promise<{ answers: string; metrics: string }> {
  const children: ChildProcess[] = [];
  const checkpoint = createTempFolder('api');
  const webUrl = (output: string): string => new URL(/http:\S+/.exec(output)?.[0] ?? '').origin;
  try {
    const master = await startDaemon(['master'], children);
    const url = /millrace:\/\/\S+/.exec(master)?.[0] ?? '';
    const worker = await startDaemon(['worker', url, '--cores', '2', '--memory', '4g'], children);
    return await interview(webUrl(master), webUrl(worker), checkpoint.path);
  } finally {
    await Promise.all(children.map((child) => child.kill('SIGINT') && once(child, 'exit')));
    checkpoint.remove();
  }
}
