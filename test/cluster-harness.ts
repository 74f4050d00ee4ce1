// Starts a real master and real workers on free ports. They end when the test does.
import { runMillrace, startMillrace, until } from './harness.js';

/** Resolves once it listens, to its process with its `url`. */
export async function startMaster({ port = 0, conf = {}, args = [], ...options } = {}) {
  const settings = Object.entries(conf).flatMap(([key, value]) => ['--conf', `${key}=${value}`]);
  const master = startMillrace(['master', '--port', String(port), ...settings, ...args], options);
  const [url] = await master.waitFor(/millrace:\/\/\S+(?=\n)/);
  return Object.assign(master, { url });
}

/** Returns its process at once. `await worker.joined()` gives its id. Its group holds its drivers and executors. */
export function startWorker(url, { cores = 2, memory = '8g', args = [], ...options } = {}) {
  const worker = startMillrace(['worker', url, '--cores', String(cores), '--memory', memory, ...args], options);
  return Object.assign(worker, { joined: async () => (await worker.waitFor(/^Worker (\S+) at /m))[1] });
}

/** The command line, aimed at the master at `url`. */
export function clusterAt(url) {
  const start = (command, args = [], options = {}) => startMillrace([command, '--master', url, ...args], options);
  const run = (command, args = [], options = {}) => runMillrace([command, '--master', url, ...args], options);
  const outputOf = async (command, args, options = {}) => {
    const { code, stdout, stderr } = await run(command, args, options);
    if (code !== 0) throw new Error(`millrace ${command} ended with ${code}:\n${stderr}`);
    return stdout;
  };
  /** `{ workers, drivers, applications }`, as `status --json` prints it. */
  const status = async (id = undefined) => JSON.parse(await outputOf('status', ['--json', ...(id ? [id] : [])]));
  return {
    url,
    start,
    run,
    status,
    /** Submits in cluster mode, and resolves to the driver's id. */
    submitDriver: async (args, options = {}) =>
      (await outputOf('submit', ['--deploy-mode', 'cluster', ...args], options)).trim(),
    /** Resolves to the first truthy result of `probe` on the status. */
    untilStatus(probe) {
      let last;
      const poll = async () => {
        last = await status();
        return probe(last);
      };
      return until(poll, () => `${probe} in:\n${JSON.stringify(last, undefined, 2)}`);
    },
  };
}

/** A master and its workers, each with an `id`. `conf` is the master's; the other options are each worker's. */
export async function startCluster({ workers: count = 2, conf = {}, ...options } = {}) {
  const master = await startMaster({ conf });
  const workers = Array.from({ length: count }, () => startWorker(master.url, options));
  for (const worker of workers) worker.id = await worker.joined();
  return { ...clusterAt(master.url), master, workers };
}

/** The executors that run now, of all applications in a status. Each has an `id`, a `pid` and a `workerId`. */
export function runningExecutors({ applications }) {
  return applications.flatMap(({ executors }) => executors).filter(({ state }) => state === 'RUNNING');
}
