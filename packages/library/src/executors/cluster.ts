import { startApplication } from '@millrace/cluster';
import { type Binding, type Config, currentSecurity, currentSubmission, type MasterUrl } from '@millrace/common';
import { DriverDefinition } from '@millrace/common/generated/executor';
import { type Driver, retireExecutor } from '@millrace/driver';
import { localHostTowards, RpcServer } from '@millrace/rpc';
import { everyReport } from '../local-dashboard.js';

/** A worker knows its own machine better than the settings do, which were written on the submitter's. */
async function driverBinding(config: Config, master: MasterUrl): Promise<Binding> {
  const fromWorker = currentSubmission()?.binding;
  if (fromWorker) return fromWorker;
  const advertiseHost = config.get('driver.host');
  let host = config.get('driver.bindAddress') ?? advertiseHost;
  // Without a secret, the whole cluster is on loopback.
  if (master.kind === 'cluster' && currentSecurity().secret !== undefined) {
    for (const address of master.addresses) host ??= await localHostTowards(address);
  }
  return { host: host ?? '127.0.0.1', advertiseHost };
}

/** Asks a master for executors, and lets them attach. Resolves to the function that gives them back. */
export async function requestExecutors(driver: Driver, master: MasterUrl): Promise<() => Promise<void>> {
  const { config, roster } = driver;
  const server = new RpcServer().serve(DriverDefinition, { attach: (link) => roster.attach(link) });
  try {
    const { host, advertiseHost } = await driverBinding(config, master);
    const driverAddress = await server.listen(host, config.get('driver.port'), advertiseHost);
    const application = await startApplication(
      { config, master, driverAddress },
      {
        onGrant: (cores) => roster.setGrant(cores),
        onRetire: (executorId) => void retireExecutor(driver, executorId),
        onExecutorLost: (executorId, reason) => roster.remove(executorId, reason),
        onEnded: (error) => driver.end(error),
      },
    );
    roster.on('added', ({ id }) => application.noteExecutor(id));
    roster.on('frozen', (executorId, reason) => application.dropExecutor(executorId, reason));
    // A local cluster's dashboard is the driver's own.
    const report = (): void => {
      if (master.kind === 'cluster') application.report(() => driver.telemetry.report());
    };
    everyReport(driver, report);
    // What took an executor may take the driver next, and the count of losses would go with it.
    roster.on('lost', report);
    // The driver keeps the process alive while it has work.
    server.unref();
    application.unref();
    return async () => {
      application.ref();
      report();
      await Promise.all([application.close(), server.close()]);
    };
  } catch (error) {
    await server.close();
    throw error;
  }
}
