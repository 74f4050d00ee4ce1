// The peers' side of the throughput benchmark: how each is installed, tuned and started.
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { mavenClassPath } from '../../../scripts/maven.js';
import { cachedTool } from '../../../scripts/services/cache.js';
import { compile, SPARK_VERSION, sparkJars } from '../java.js';
import type { Command, Contender, WorkloadName } from './contender.js';

const FLINK_VERSION = '2.3.0';
const FLINK_KAFKA = 'org.apache.flink:flink-connector-kafka:5.0.0-2.2';

export const PEER_VERSIONS: Record<string, string> = {
  Spark: SPARK_VERSION,
  PySpark: SPARK_VERSION,
  Flink: FLINK_VERSION,
};

const HEAP = '4g';
/** The collector for throughput, on a heap that never grows and whose pages are mapped before the first pass. */
const COLLECTOR = [
  `-Xms${HEAP}`,
  '-Xmn2g',
  '-XX:+UseParallelGC',
  '-XX:+UseTransparentHugePages',
  '-XX:+AlwaysPreTouch',
];
/** The engines' own launch scripts open these. */
const OPENED = [
  'lang',
  'lang.invoke',
  'lang.reflect',
  'io',
  'net',
  'nio',
  'util',
  'util.concurrent',
  'util.concurrent.atomic',
]
  .map((name) => `java.${name}`)
  .concat('sun.nio.ch', 'sun.nio.cs', 'sun.util.calendar', 'jdk.internal.ref');

const SPARK_SETTINGS = {
  'spark.app.name': 'throughput',
  'spark.ui.enabled': false,
  'spark.ui.showConsoleProgress': false,
  'spark.log.level': 'ERROR',
  'spark.driver.host': '127.0.0.1',
  'spark.driver.bindAddress': '127.0.0.1',
  'spark.locality.wait': 0,
  'spark.serializer': 'org.apache.spark.serializer.KryoSerializer',
  'spark.kryo.referenceTracking': false,
  // No network lies between these tasks, so compression would only cost.
  'spark.shuffle.compress': false,
  'spark.shuffle.checksum.enabled': false,
  'spark.shuffle.file.buffer': '256k',
  'spark.broadcast.compress': false,
  'spark.rdd.compress': false,
  'spark.hadoop.fs.file.impl': 'PlainFileSystem',
  'spark.hadoop.mapreduce.fileoutputcommitter.algorithm.version': 2,
  'spark.hadoop.mapreduce.fileoutputcommitter.marksuccessfuljobs': false,
  // One task for each file.
  'spark.hadoop.fs.local.block.size': 2 ** 30,
  'spark.sql.files.maxPartitionBytes': 2 ** 30,
  'spark.sql.adaptive.enabled': false,
  'spark.sql.ansi.enabled': false,
  'spark.sql.session.timeZone': 'UTC',
  'spark.sql.streaming.noDataMicroBatches.enabled': false,
  'spark.sql.streaming.checkpoint.fileChecksum.enabled': false,
  'spark.sql.streaming.checkpointFileManagerClass':
    'org.apache.spark.sql.execution.streaming.checkpointing.FileSystemBasedCheckpointFileManager',
};

const LOOPBACK = { SPARK_LOCAL_IP: '127.0.0.1' };

const sparkFlags = (scratch: string): string[] =>
  Object.entries({ ...SPARK_SETTINGS, 'spark.local.dir': scratch }).map(([name, value]) => `-D${name}=${value}`);

const here = (path: string): URL => new URL(path, import.meta.url);

/** Compiles what all the jobs share, and then one engine's folder. */
async function build(folder: string, jars: string, scratch: string): Promise<string> {
  return compile(here(folder), await compile(here('jvm'), jars, join(scratch, 'jvm')), join(scratch, folder));
}

const buildSpark = async (scratch: string): Promise<string> =>
  build('spark', await sparkJars(['sql', 'streaming', 'sql-kafka-0-10', 'streaming-kafka-0-10']), scratch);

function java(classPath: string, main: string, flags: readonly string[]): Command {
  const opens = OPENED.map((name) => `--add-opens=java.base/${name}=ALL-UNNAMED`);
  return { file: 'java', args: [`-Xmx${HEAP}`, ...COLLECTOR, ...opens, ...flags, '-cp', classPath, main] };
}

const ALL: readonly WorkloadName[] = ['grep', 'word-count', 'top-k', 'yahoo', 'running-counts', 'q1', 'q5', 'q8'];

const spark = (variant: string, main: string): Contender => ({
  engine: 'Spark',
  variant,
  workloads: ALL,
  prepare: async (scratch) => ({ ...java(await buildSpark(scratch), main, sparkFlags(scratch)), env: LOOPBACK }),
});

const pyspark: Contender = {
  engine: 'PySpark',
  workloads: ['word-count'],
  async prepare(scratch) {
    const venv = await cachedTool(`pyspark-${SPARK_VERSION}`, [
      ['python3', '-m', 'venv', '.'],
      ['bin/python', '-m', 'pip', 'install', '--quiet', `pyspark[sql]==${SPARK_VERSION}`],
    ]);
    const python = join(venv, 'bin', 'python');
    // Of the Java jobs' classes it takes the file system alone, and it brings its own jars.
    await buildSpark(scratch);
    const options = [...COLLECTOR, ...sparkFlags(scratch)].join(' ');
    return {
      file: python,
      args: [fileURLToPath(here('pyspark/word_count.py')), HEAP, options, join(scratch, 'spark')],
      env: { PYSPARK_PYTHON: python, ...LOOPBACK },
    };
  },
};

const flink: Contender = {
  engine: 'Flink',
  workloads: ['word-count', 'yahoo'],
  async prepare(scratch) {
    const parts = ['streaming-java', 'clients', 'connector-base', 'connector-files'];
    const jars = await mavenClassPath([
      ...parts.map((part) => `org.apache.flink:flink-${part}:${FLINK_VERSION}`),
      FLINK_KAFKA,
    ]);
    return java(await build('flink', jars, scratch), 'FlinkJobs', [`-Djava.io.tmpdir=${scratch}`]);
  },
};

export const PEERS: Contender[] = [
  spark('DStream', 'DStreamJobs'),
  spark('Structured Streaming', 'StructuredJobs'),
  pyspark,
  flink,
];
