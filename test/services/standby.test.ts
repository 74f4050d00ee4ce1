// Standby masters on a real etcd. The stream's total is checked against the lines that the test has written.
import { Etcd3 } from 'etcd3';
import { expect, it, onTestFinished } from 'vitest';
import { Etcd } from '../../packages/cluster/src/standby/etcd.js';
import { Leadership } from '../../packages/cluster/src/standby/leadership.js';
import { Config } from '../../packages/common/src/index.js';
import { etcd as etcdServer } from '../../scripts/services/etcd.js';
import { clusterAt, startMaster, startWorker } from '../cluster-harness.js';
import { isAlive, until } from '../harness.js';
import { countingStream } from '../supervised-stream.js';
import { useService } from './harness.js';

const server = useService(etcdServer);

const termsOf = (master) => (master.stdout + master.stderr).match(/This master leads/g)?.length ?? 0;

const readiness = async (master) =>
  (await fetch(new URL('/ready', (await master.waitFor(/http:\S+(?=\n)/))[0]))).status;

/** Resolves once `standby` leads because of `fault`. */
async function takeOver(standby, what, fault) {
  const [before, startedAt] = [termsOf(standby), performance.now()];
  fault();
  await until(
    () => termsOf(standby) > before,
    () => standby.stderr,
  );
  console.log(`Takeover from a ${what} leader: ${Math.round(performance.now() - startedAt)} ms`);
}

it('stores nothing for a leader that has been deposed, even before it knows', async () => {
  const etcd = await Etcd.open([server.address], new Config({ 'etcd.prefix': '/fencing' }));
  const witness = new Etcd3({ hosts: server.address });
  onTestFinished(() => {
    etcd.close();
    witness.close();
  });
  const put = (name, value) => ({ request_put: { key: etcd.key(`records/${name}`), value: Buffer.from(value) } });

  const first = await Leadership.claim(etcd, 'a', 600_000);
  expect(await Leadership.claim(etcd, 'b', 600_000)).toBeUndefined();
  await witness.delete().key('/fencing/leader');
  const second = await Leadership.claim(etcd, 'b', 600_000);
  await expect(first.write([put('stale', 'a')])).rejects.toMatchObject({ code: 'NOT_LEADER' });
  // More than etcd takes in one flat transaction.
  const names = Array.from({ length: 500 }, (_, index) => String(1000 + index));
  await second.write(names.map((name) => put(name, 'b')));
  expect(await witness.getAll().prefix('/fencing/records/').keys()).toEqual(
    names.map((name) => `/fencing/records/${name}`),
  );
  await Promise.all([first.resign(), second.resign()]);
});

it('carries a stream through a frozen leader, the loss of etcd, and a killed leader', async () => {
  // No step may pass by waiting a worker's timeout out.
  const options = { args: ['--etcd', server.address, '--webui-port', '0'], conf: { 'worker.timeout': '10m' } };
  const a = await startMaster(options);
  await a.waitFor(/This master leads/);
  const b = await startMaster(options);
  const cluster = clusterAt(`${a.url},${b.url.replace('millrace://', '')}`);
  const onlyStandby = clusterAt(b.url).run('status');
  const worker = startWorker(cluster.url);
  const stream = countingStream();
  const waiting = cluster.start('submit', ['--deploy-mode', 'cluster', '--supervise', '--wait', ...stream.args]);
  const [id] = await waiting.waitFor(/driver-\d+-\d{4}/);
  const first = await stream.advance();
  await b.waitFor(/Copied bundle/);
  expect(await onlyStandby).toMatchObject({ code: 1, stderr: expect.stringContaining('is a standby: the leader is') });

  expect([await readiness(a), await readiness(b)]).toEqual([200, 503]);

  const duringTakeover = stream.advance();
  await takeOver(b, 'frozen', () => a.signal('SIGSTOP'));
  expect(await duringTakeover).toBe(first);
  expect(await readiness(b)).toBe(200);
  await b.waitFor(/Application \S+ is back/);
  process.kill(first, 'SIGKILL');
  await until(() => !isAlive(first));
  const second = await stream.advance();
  a.signal('SIGCONT');
  await a.waitFor(/This master no longer leads[\s\S]*is a standby: the leader is/);
  expect((await cluster.status(id)).drivers).toMatchObject([{ pid: second, attempts: 2 }]);

  await server.kill();
  await Promise.all([a, b].map((master) => master.waitFor(/it cannot reach etcd/)));
  expect(await stream.advance()).toBe(second);
  const [termsOfA, termsOfB] = [a, b].map(termsOf);
  await server.restart();
  await until(() => termsOf(a) > termsOfA || termsOf(b) > termsOfB);
  expect((await cluster.status(id)).drivers).toMatchObject([{ pid: second, attempts: 2 }]);

  // The worker goes with the leader, so only the standby's own copy of the bundle is left.
  const [leader, standby] = termsOf(a) > termsOfA ? [a, b] : [b, a];
  await takeOver(standby, 'killed', () => {
    leader.signal('SIGKILL');
    worker.signalGroup('SIGKILL');
  });
  startWorker(cluster.url);
  const third = await stream.advance();
  expect((await cluster.status(id)).drivers).toMatchObject([{ pid: third, attempts: 3 }]);
  expect((await cluster.run('stop', [id])).code).toBe(0);
  expect(await waiting.exited).toBe(0);
}, 180_000);
