import { type Config, createLogger, errorMessage, MillraceError } from '@millrace/common';
import type { Driver } from '@millrace/driver';

const REPORT_INTERVAL_MS = 1000;
/** A batch program gets a dashboard once it is still at work after this long. */
const LONG_JOB_MS = 5000;
const TEST_RUNNER_VARIABLES = ['VITEST', 'JEST_WORKER_ID', 'NODE_TEST_CONTEXT', 'AVA_PATH', 'MOCHA_WORKER_ID'];

const log = createLogger('dashboard');

function servesPages(config: Config): boolean {
  const underTest = process.env.NODE_ENV === 'test' || TEST_RUNNER_VARIABLES.some((name) => process.env[name]);
  return config.get('ui.enabled') && (!underTest || config.isSet('ui.enabled') || config.isSet('ui.port'));
}

/** Calls `tick` at each report's time until the driver ends, without keeping the process alive. */
export function everyReport({ ended }: Driver, tick: () => void): () => void {
  const timer = setInterval(tick, REPORT_INTERVAL_MS).unref();
  const stop = (): void => clearInterval(timer);
  if (ended.aborted) stop();
  else ended.addEventListener('abort', stop);
  return stop;
}

/** For a driver with no master of its own. Nothing is loaded until it has a stream or a long job to show. */
export function offerDashboard(driver: Driver): void {
  const { config, telemetry } = driver;
  if (!servesPages(config) && !config.isSet('metrics.graphite.address')) return;
  const startedAt = Date.now();
  const stopWaiting = everyReport(driver, () => {
    const isLong = telemetry.activity.runs.length > 0 && Date.now() - startedAt >= LONG_JOB_MS;
    if (!telemetry.hasStreams && !isLong) return;
    stopWaiting();
    openDashboard(driver, startedAt).catch((error: unknown) =>
      log.warn(`There is no dashboard. ${errorMessage(error)}`),
    );
  });
}

async function openDashboard(driver: Driver, startedAt: number): Promise<void> {
  const { config, telemetry, roster, ended } = driver;
  const { LocalBackend, localSite, reportToGraphite, serve } = await import('@millrace/dashboard');
  if (ended.aborted) return;
  const backend = new LocalBackend({
    ...{ name: config.get('app.name') ?? 'app', url: config.get('master'), startedAt },
    executors: () => roster.all.map(({ info }) => info),
    end(how) {
      if (how === 'stop') process.kill(process.pid, 'SIGTERM');
      else driver.end(new MillraceError('APPLICATION_KILLED', 'The application was killed from its dashboard.'));
    },
  });
  const site = localSite(backend);
  const report = (): void => backend.receive(telemetry.report());
  report();
  everyReport(driver, report);
  ended.addEventListener('abort', reportToGraphite(config, site.metrics));
  if (!servesPages(config)) return;
  const server = await serve(site, {
    host: '127.0.0.1',
    port: config.get('ui.port'),
    portIsDefault: !config.isSet('ui.port'),
  });
  if (ended.aborted) return server.close();
  ended.addEventListener('abort', () => server.close());
  // A terminal shows only warnings of the log.
  if (process.stderr.isTTY) console.error(`Dashboard at ${server.url}`);
  else log.info(`Dashboard at ${server.url}`);
}
