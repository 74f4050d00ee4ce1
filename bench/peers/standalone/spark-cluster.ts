// Spark's standalone master and workers, run from the jars that Maven has fetched.
import { type ChildProcess, execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, mkdirSync, openSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { basename, delimiter, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { runJavaTool } from '../../../scripts/maven.js';
import { compile, sparkJars } from '../java.js';
import { type Deployment, type Engine, until } from './deployment.js';

const run = promisify(execFile);
const FILE_SYSTEM = fileURLToPath(new URL('../throughput/spark/PlainFileSystem.java', import.meta.url));

/** Spark's launch scripts open these. */
const OPENED = ['lang', 'lang.invoke', 'lang.reflect', 'io', 'net', 'nio', 'util', 'util.concurrent']
  .map((name) => `java.${name}`)
  .concat('sun.nio.ch', 'sun.nio.cs', 'sun.security.action', 'sun.util.calendar', 'jdk.internal.ref');

/** Heaps start small and grow on need, and the serial collector suits a process with one core. */
const JAVA_OPTIONS = [
  ...OPENED.map((name) => `--add-opens=java.base/${name}=ALL-UNNAMED`),
  '-XX:+UseSerialGC',
  '-Xms16m',
];

const CONF = {
  // Spark refuses less than 450 MiB.
  'driver.memory': '512m',
  'executor.memory': '512m',
  'executor.cores': 1,
  'cores.max': 2,
  'default.parallelism': 2,
  'sql.shuffle.partitions': 2,
  'locality.wait': 0,
  // A batch's blocks are a few hundred bytes.
  'shuffle.compress': false,
  'shuffle.checksum.enabled': false,
  'broadcast.compress': false,
  'broadcast.checksum': false,
  'buffer.pageSize': '256k',
  'streaming.ui.retainedBatches': 20,
  'ui.enabled': false,
  'ui.retainedJobs': 20,
  'ui.retainedStages': 20,
  'sql.ui.retainedExecutions': 20,
  'master.rest.enabled': false,
  'sql.adaptive.enabled': false,
  'sql.streaming.pollingDelay': '1ms',
  'sql.streaming.noDataMicroBatches.enabled': false,
  'sql.streaming.checkpoint.fileChecksum.enabled': false,
  'sql.streaming.checkpointFileManagerClass':
    'org.apache.spark.sql.execution.streaming.checkpointing.FileSystemBasedCheckpointFileManager',
  'hadoop.fs.file.impl': 'PlainFileSystem',
};

const LOGGING = `rootLogger = warn, console
appender.console.type = Console
appender.console.name = console
appender.console.target = SYSTEM_ERR
appender.console.layout.type = PatternLayout
appender.console.layout.pattern = %d %p %c{1}: %m%n
logger.deploy.name = org.apache.spark.deploy.master
logger.deploy.level = info
`;

class SparkCluster implements Deployment {
  readonly #home: string;
  readonly #dir: string;
  readonly #env: NodeJS.ProcessEnv;
  readonly #daemons: ChildProcess[] = [];
  #url = '';

  constructor(home: string, dir: string, javaOptions: readonly string[]) {
    this.#home = home;
    this.#dir = dir;
    mkdirSync(dir, { recursive: true });
    // Drivers and executors inherit these from their workers.
    this.#env = {
      ...process.env,
      ...{ SPARK_HOME: home, SPARK_SCALA_VERSION: '2.13', SPARK_LOCAL_IP: '127.0.0.1', SPARK_LOCAL_DIRS: dir },
      JDK_JAVA_OPTIONS: [...JAVA_OPTIONS, ...javaOptions, `"-Djava.io.tmpdir=${dir}"`].join(' '),
    };
    process.on('exit', this.#killAll);
  }

  async start(): Promise<void> {
    const log = (): string => {
      const text = readFileSync(join(this.#dir, 'master.log'), 'utf8');
      if (this.#daemons.every(({ exitCode }) => exitCode === null)) return text;
      throw new Error(`One of Spark's daemons has exited. The master said:\n${text}`);
    };
    this.#spawn('master', 'master.Master', []);
    [this.#url] = await until("Spark's master", () => /spark:\/\/127\.0\.0\.1:\d+/.exec(log()));
    for (const name of ['worker-1', 'worker-2'])
      this.#spawn(name, 'worker.Worker', ['--cores', '2', '--memory', '2g', '-d', join(this.#dir, name), this.#url]);
    await until("Spark's workers", () => log().match(/Registering worker/g)?.length === 2);
  }

  async submit(args: readonly string[]): Promise<void> {
    const where = ['--master', this.#url, '--deploy-mode', 'cluster', '--supervise'];
    const job = ['--class', 'Counts', join(this.#home, 'jars/counts.jar'), ...args];
    await run('java', this.#command('SparkSubmit', [...where, ...job]), { env: this.#env, cwd: this.#dir });
  }

  daemonPids(): number[] {
    return this.#daemons.flatMap(({ pid }) => pid ?? []);
  }

  async close(): Promise<void> {
    const running = this.#daemons.filter(({ exitCode, signalCode }) => exitCode === null && signalCode === null);
    this.#killAll();
    process.off('exit', this.#killAll);
    await Promise.all(running.map((daemon) => once(daemon, 'exit')));
  }

  readonly #killAll = (): void => {
    for (const pid of this.daemonPids()) {
      try {
        process.kill(-pid, 'SIGKILL');
      } catch {
        // The whole group has ended already.
      }
    }
  };

  #command(main: string, args: readonly string[]): string[] {
    const classPath = join(this.#home, 'conf') + delimiter + join(this.#home, 'jars/*');
    const small = ['-Xms16m', '-Xmx128m', '-XX:TieredStopAtLevel=1'];
    return [...small, '-cp', classPath, `org.apache.spark.deploy.${main}`, ...args];
  }

  #spawn(name: string, main: string, args: readonly string[]): void {
    const log = openSync(join(this.#dir, `${name}.log`), 'w');
    const command = this.#command(main, ['--host', '127.0.0.1', '--port', '0', '--webui-port', '0', ...args]);
    this.#daemons.push(
      spawn('java', command, { detached: true, env: this.#env, cwd: this.#dir, stdio: ['ignore', log, log] }),
    );
    closeSync(log);
  }
}

/** Lays out a Spark home under `dir`. `javaOptions` are for drivers and executors. */
export async function installSpark(dir: string, javaOptions: readonly string[]): Promise<Engine> {
  const home = join(dir, 'spark');
  const jars = await sparkJars(['streaming', 'sql']);
  for (const folder of ['jars', 'conf']) mkdirSync(join(home, folder), { recursive: true });
  for (const jar of jars.split(delimiter)) symlinkSync(jar, join(home, 'jars', basename(jar)));
  await compile(new URL('./spark', import.meta.url), jars, join(home, 'classes'));
  await runJavaTool('javac', ['-proc:none', '-cp', jars, '-d', join(home, 'classes'), FILE_SYSTEM]);
  await run('jar', ['cf', join(home, 'jars/counts.jar'), '-C', join(home, 'classes'), '.']);
  const conf = Object.entries(CONF).map(([key, value]) => `spark.${key} ${value}\n`);
  writeFileSync(join(home, 'conf/spark-defaults.conf'), conf.join(''));
  writeFileSync(join(home, 'conf/log4j2.properties'), LOGGING);
  return {
    name: 'Spark',
    marks: { driver: 'DriverWrapper', executor: 'CoarseGrainedExecutorBackend' },
    deploy: (clusterDir) => new SparkCluster(home, clusterDir, javaOptions),
  };
}
