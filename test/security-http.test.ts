import { readFileSync } from 'node:fs';
import { localSite, MasterBackend, masterSite, serve, workerSite } from '@millrace/dashboard';
import { expect, test } from 'vitest';
import { startMaster, startWorker } from './cluster-harness.js';
import { startMillrace } from './harness.js';
import { certificates, httpsCall, newSecret } from './security-harness.js';
import { countingStream } from './supervised-stream.js';

/** Health, and the page's own files. A route that is added is guarded, or fails this test. */
const OPEN = ['/health', '/healthz', '/ready', '/readyz', '/'];

/** The table of a server that runs the same site as the process under test. */
async function routesOf(site) {
  const server = await serve(site, { host: '127.0.0.1', port: 0, portIsDefault: false });
  return server.routes().finally(() => server.close());
}

test('every HTTP route of a master, a worker and a local driver refuses a missing or wrong secret', async () => {
  const [secret, tls] = [newSecret(), certificates()];
  const env = { ...process.env, MILLRACE_SECRET: secret };
  const flags = ['--tls-cert', tls.cert, '--tls-key', tls.key, '--tls-ca', tls.ca];
  const args = [...flags, '--webui-port', '0'];
  const driver = startMillrace(
    ['submit', '--master', 'local[1]', '--conf', 'ui.port=0', ...flags, ...countingStream().args],
    { env },
  );
  const master = await startMaster({ env, args });
  const backend = new MasterBackend();
  const servers = [
    [master, masterSite({ master: backend }), ['/json', '/api/cluster', '/metrics']],
    [startWorker(master.url, { env, args }), workerSite(() => {}), ['/metrics']],
    [driver, localSite(backend), ['/api/cluster', '/metrics']],
  ];
  const ca = readFileSync(tls.ca);
  for (const [process_, site, known] of servers) {
    const [url] = await process_.waitFor(/https:\/\/127\.0\.0\.1:\d+/);
    const routes = await routesOf(site);
    expect(routes.map(({ path }) => path)).toEqual(expect.arrayContaining(known));
    for (const { method, path } of routes) {
      const statusWith = async (secret) =>
        (await httpsCall(url + path.replace(/:\w+/g, 'v1'), { method, ca, secret })).status;
      const refused = OPEN.includes(path) ? 200 : 401;
      expect([await statusWith(undefined), await statusWith(newSecret())], path).toEqual([refused, refused]);
      if (known.includes(path)) expect(await statusWith(secret), path).toBe(200);
      else expect(await statusWith(secret), path).not.toBe(401);
    }
    if (site.backend) expect(await httpsCall(`${url}/app.js`, { ca })).toMatchObject({ status: 200 });
  }
});
