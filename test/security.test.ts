import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { connect } from 'node:http2';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { clusterAt, runningExecutors, startMaster, startWorker } from './cluster-harness.js';
import { runMillrace, tempDir } from './harness.js';
import { certificates, contentsUnder, everyRpc, httpsCall, listeningPorts, newSecret } from './security-harness.js';
import { countingStream } from './supervised-stream.js';

const UNAUTHENTICATED = '16';
/** One frame that is not valid protobuf: a server that decodes it answers with another status. */
const UNDECODABLE = Buffer.from([0, 0, 0, 0, 2, 0xff, 0xff]);

/** The status of a bare HTTP/2 call, which shares no code with the product's client. */
async function grpcStatus(port, path, ca, secret) {
  const session = connect(`https://127.0.0.1:${port}`, { ca, servername: 'millrace' });
  try {
    const headers = { ':method': 'POST', ':path': path, 'content-type': 'application/grpc', te: 'trailers' };
    const call = session.request({ ...headers, ...(secret && { authorization: `Bearer ${secret}` }) });
    const trailers = new Promise((resolve) => call.once('trailers', resolve));
    call.resume().end(UNDECODABLE);
    const [head] = await once(call, 'response');
    return head['grpc-status'] ?? (await trailers)['grpc-status'];
  } finally {
    session.destroy();
  }
}

test.runIf(process.platform === 'linux')('with a secret and TLS, every RPC is guarded and nothing leaks', async () => {
  const [secret, password] = [newSecret(), newSecret()];
  const tls = certificates();
  const secretFile = join(tempDir(), 'secret');
  writeFileSync(secretFile, `\ufeff${secret}\r\n`, 'utf16le');
  const dir = tempDir();
  // The master has flags, and the others have the environment.
  const flags = ['--secret-file', secretFile, '--tls-cert', tls.cert, '--tls-key', tls.key, '--tls-ca', tls.ca];
  const master = await startMaster({ args: [...flags, '--recovery-dir', join(dir, 'master')] });
  const client = { ...process.env, MILLRACE_SECRET: secret, MILLRACE_TLS_CA: tls.ca };
  const env = { ...client, MILLRACE_TLS_CERT: tls.cert, MILLRACE_TLS_KEY: tls.key };
  const addresses = ['--advertise-host', 'localhost', '--work-dir', join(dir, 'worker')];
  const worker = startWorker(master.url, { env, args: addresses });
  const cluster = clusterAt(master.url);
  const stream = countingStream();
  const id = await cluster.submitDriver(['--conf', `db.password=${password}`, ...stream.args], { env: client });
  const driverPid = await stream.advance();

  const shown = await cluster.run('status', ['--json'], { env: client });
  const status = JSON.parse(shown.stdout);
  const [executor] = runningExecutors(status);
  expect(status.workers[0].address).toMatch(/^localhost:/);
  const portOf = (address) => Number(address.split(':').at(-1));
  const ports = {
    Master: [portOf(master.url)],
    Worker: [portOf(status.workers[0].address)],
    Driver: listeningPorts(driverPid),
    Blocks: listeningPorts(executor.pid),
  };
  const ca = readFileSync(tls.ca);
  expect(new Set(everyRpc().map(({ service }) => service))).toEqual(new Set(Object.keys(ports)));
  for (const { service, path } of everyRpc()) {
    expect(ports[service], service).toHaveLength(1);
    const statusWith = (given) => grpcStatus(ports[service][0], path, ca, given);
    for (const given of [undefined, newSecret(), secret.slice(0, -1), `${secret}0`]) {
      expect(await statusWith(given), path).toBe(UNAUTHENTICATED);
    }
    expect(await statusWith(secret), path).not.toBe(UNAUTHENTICATED);
  }
  expect(await stream.advance()).toBe(driverPid);

  const proc = (pid, name) => [`${name} of ${pid}`, readFileSync(`/proc/${pid}/${name}`, 'latin1')];
  const [dashboard] = await master.waitFor(/https:\S+/);
  const pages = [];
  for (const path of ['/json', '/metrics', '/api/cluster', `/api/jobs/${id}`]) {
    const { status, body } = await httpsCall(dashboard + path, { ca, secret });
    expect(status, path).toBe(200);
    pages.push([path, body]);
  }
  const running = [
    ...pages,
    ...[master.pid, worker.pid, driverPid, executor.pid].map((pid) => proc(pid, 'cmdline')),
    ...[driverPid, executor.pid].map((pid) => proc(pid, 'environ')),
  ];
  expect(await cluster.run('stop', [id], { env: client })).toMatchObject({ code: 0 });
  const logs = await cluster.run('logs', [id], { env: client });
  expect(logs.stdout).toContain('drained');
  const outputs = Object.entries({ master, worker, shown, logs }).map(([name, p]) => [name, p.stdout + p.stderr]);
  const checkpoint = contentsUnder(stream.path('checkpoint'));
  const records = contentsUnder(join(dir, 'master'));
  const visible = [...running, ...outputs, ...checkpoint, ...contentsUnder(join(dir, 'worker'))];
  const holding = (places, text) => places.filter(([, content]) => content.includes(text)).map(([name]) => name);
  expect(holding(records, id)).not.toEqual([]);
  expect(holding(checkpoint, 'total')).not.toEqual([]);
  expect(holding([...visible, ...records], secret)).toEqual([]);
  expect(holding([...visible, ...records], readFileSync(tls.key, 'utf8').split('\n')[1])).toEqual([]);
  expect(holding(visible, password)).toEqual([]);
});

test('a process that disagrees on the secret or on TLS says so, and ends', async () => {
  const [tls, other] = [certificates(), certificates('DNS:elsewhere.example')];
  const env = { ...process.env, MILLRACE_SECRET: newSecret() };
  const serving = ({ cert, key }) => ({ env, args: ['--tls-cert', cert, '--tls-key', key] });
  const [plain, secure, misnamed] = await Promise.all([{ env }, serving(tls), serving(other)].map(startMaster));
  const wrong = { ...env, MILLRACE_SECRET: newSecret() };
  const program = join(
    tempDir({ 'a.ts': "import { Context } from 'millrace'; await new Context().parallelize([1]).count();" }),
    'a.ts',
  );
  const status = ({ url }, ...more) => ['status', '--master', url, ...more];
  const cases = [
    [status(plain), process.env, /needs a secret, and none was given/],
    [['worker', plain.url], wrong, /has a different secret/],
    [['submit', '--master', plain.url, program], wrong, /has a different secret/],
    [status(plain, '--tls-ca', tls.ca), env, /does not use TLS/],
    [status(secure), env, /if it uses TLS, give --tls-ca/],
    [status(secure, '--tls-ca', other.ca), env, /certificate of .* is not trusted/],
    [status(misnamed, '--tls-ca', other.ca), env, /certificate of .* is not trusted/],
    [['master', '--port', '0', '--tls-ca', tls.ca], env, /no certificate/],
    [['master', '--port', '0', '--tls-cert', tls.cert, '--tls-key', other.key], env, /certificate's own/],
    [['master', '--port', '0'], { ...env, MILLRACE_SECRET: 'short' }, /must be 16 to 1024/],
  ];
  for (const [args, env, message] of cases) {
    expect.soft(await runMillrace(args, { env })).toMatchObject({ code: 1, stderr: expect.stringMatching(message) });
  }
});

test('a local cluster shuffles over TLS, hides the secret in errors, and lets its program end', async () => {
  const tls = certificates();
  const secret = newSecret();
  const cwd = tempDir({
    secret,
    'a.ts': `import { readFileSync } from 'node:fs';
      import { Context } from 'millrace';
      const numbers = new Context({ conf: { 'task.maxFailures': 1 } }).parallelize([1, 2, 3, 4], 4);
      console.log((await numbers.map((n) => [n % 2, n]).reduceByKey((a, b) => a + b).collect()).sort().join(' '));
      const text = readFileSync('secret', 'utf8');
      await numbers.map(() => { throw new Error('pg://ann:hunter2@db ' + text); }).count().catch((e) => console.log(e.message));`,
  });
  const flags = ['--secret-file', 'secret', '--tls-cert', tls.cert, '--tls-key', tls.key, '--tls-ca', tls.ca];
  const result = await runMillrace(['submit', '--master', 'local-cluster[2,1,256]', ...flags, 'a.ts'], { cwd });
  expect(result).toMatchObject({ code: 0, stdout: expect.stringContaining('0,6 1,4') });
  expect(result.stdout).toContain('pg://ann:[redacted]@db [redacted]');
  expect(result.stdout + result.stderr).not.toMatch(new RegExp(`hunter2|${secret}`));
});
