import { startApplication } from '@millrace/cluster';
import type { MasterUrl } from '@millrace/common';
import { DriverDefinition } from '@millrace/common/generated/executor';
import type { Driver } from '@millrace/driver';
import { RpcServer } from '@millrace/rpc';

/** Asks a master for executors, and lets them attach. Resolves to the function that gives them back. */
export async function requestExecutors(driver: Driver, master: MasterUrl): Promise<() => Promise<void>> {
  const { config, roster } = driver;
  const server = new RpcServer().serve(DriverDefinition, { attach: (link) => roster.attach(link) });
  try {
    const driverAddress = await server.listen('127.0.0.1', 0);
    const application = await startApplication(
      { config, master, driverAddress },
      {
        onGrant: (cores) => roster.setGrant(cores),
        onExecutorLost: (executorId, reason) => roster.remove(executorId, reason),
        onEnded: (error) => driver.end(error),
      },
    );
    roster.on('added', ({ id }) => application.noteExecutor(id));
    roster.on('frozen', (executorId, reason) => application.dropExecutor(executorId, reason));
    // The driver keeps the process alive while it has work.
    server.unref();
    application.unref();
    return async () => {
      application.ref();
      await Promise.all([application.close(), server.close()]);
    };
  } catch (error) {
    await server.close();
    throw error;
  }
}
