import { execFile } from 'node:child_process';
import { randomBytes, randomUUID } from 'node:crypto';
import { readFile, stat, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { mavenClassPath, runJavaTool } from '../maven.js';
import { freePort, type RunningService, type Service, startServer } from './service.js';

export const KAFKA_VERSION = '4.4.0';
const ARTIFACTS = [
  `org.apache.kafka:kafka_2.13:${KAFKA_VERSION}`,
  `org.apache.kafka:kafka-tools:${KAFKA_VERSION}`,
  'org.slf4j:slf4j-simple:1.7.36',
];
/** These favour a quick start over peak speed. */
const JVM = ['-Xmx512m', '-XX:+UseSerialGC', '-XX:TieredStopAtLevel=1', '-XX:-UsePerfData'];

/** Its `address` takes plain connections. */
export interface RunningKafka extends RunningService {
  /** A listener with TLS and SASL: PLAIN, SCRAM-SHA-256 and SCRAM-SHA-512. */
  readonly secure: { address: string; ca: string; username: string; password: string };
}

/** The arguments of `java` that come before a main class of Kafka or of its tools. */
export async function kafkaJavaArgs(logLevel = 'error'): Promise<string[]> {
  return [...JVM, `-Dorg.slf4j.simpleLogger.defaultLogLevel=${logLevel}`, '-cp', await mavenClassPath(ARTIFACTS)];
}

/** Makes a self-signed certificate for 127.0.0.1, and resolves to it as PEM. */
async function makeCertificate(keyStore: string, password: string): Promise<string> {
  const keytool = (...args: string[]) =>
    promisify(execFile)('keytool', [...args, '-alias', 'broker', '-keystore', keyStore, '-storepass', password]);
  await keytool('-genkeypair', '-keyalg', 'EC', '-dname', 'CN=broker', '-ext', 'san=ip:127.0.0.1', '-validity', '365');
  return (await keytool('-exportcert', '-rfc')).stdout;
}

function settings(folder: string, [plain, secure, controller]: readonly string[], password: string): string {
  const login = (mechanism: string, module: string, rest = '') =>
    `listener.name.secure.${mechanism}.sasl.jaas.config=org.apache.kafka.common.security.${module} required ${rest};`;
  return `process.roles=broker,controller
node.id=1
log.dirs=${join(folder, 'data')}
controller.quorum.voters=1@${controller}
controller.listener.names=CONTROLLER
inter.broker.listener.name=PLAIN
listeners=PLAIN://${plain},SECURE://${secure},CONTROLLER://${controller}
advertised.listeners=PLAIN://${plain},SECURE://${secure}
listener.security.protocol.map=PLAIN:PLAINTEXT,SECURE:SASL_SSL,CONTROLLER:PLAINTEXT
ssl.keystore.type=PKCS12
ssl.keystore.location=${join(folder, 'broker.p12')}
ssl.keystore.password=${password}
sasl.enabled.mechanisms=PLAIN,SCRAM-SHA-256,SCRAM-SHA-512
${login('plain', 'plain.PlainLoginModule', `user_millrace="${password}"`)}
${login('scram-sha-256', 'scram.ScramLoginModule')}
${login('scram-sha-512', 'scram.ScramLoginModule')}
offsets.topic.replication.factor=1
offsets.topic.num.partitions=1
transaction.state.log.replication.factor=1
transaction.state.log.min.isr=1
transaction.state.log.num.partitions=1
group.initial.rebalance.delay.ms=0
broker.heartbeat.interval.ms=500
broker.session.timeout.ms=4000
log.cleaner.backoff.ms=500
log.cleaner.dedupe.buffer.size=8388608
log.initial.task.delay.ms=500
`;
}

/** One node in KRaft mode, both broker and controller. */
export const kafka: Service<RunningKafka> = {
  install: async () => void (await mavenClassPath(ARTIFACTS)),

  async start(folder) {
    const addresses = (await Promise.all([freePort(), freePort(), freePort()])).map((port) => `127.0.0.1:${port}`);
    const [address = '', secureAddress = ''] = addresses;
    const password = randomBytes(12).toString('hex');
    const [config, logFile] = [join(folder, 'kafka.properties'), join(folder, 'kafka.log')];
    await writeFile(config, settings(folder, addresses, password), { mode: 0o600 });
    const clusterId = Buffer.from(randomUUID().replaceAll('-', ''), 'hex').toString('base64url');
    const users = [256, 512].flatMap((bits) => ['-S', `SCRAM-SHA-${bits}=[name=millrace,password=${password}]`]);
    const format = ['kafka.tools.StorageTool', 'format', `--cluster-id=${clusterId}`, '-c', config, ...users];
    const [ca] = await Promise.all([
      makeCertificate(join(folder, 'broker.p12'), password),
      runJavaTool('java', [...(await kafkaJavaArgs()), ...format]),
    ]);

    let logStart = 0;
    const announceStart = '-Dorg.slf4j.simpleLogger.log.kafka.server.KafkaRaftServer=info';
    const server = await startServer({
      address,
      command: 'java',
      args: [announceStart, ...(await kafkaJavaArgs('warn')), 'kafka.Kafka', config],
      logFile,
      isReady: async () => (await readFile(logFile)).includes('Kafka Server started', logStart),
    });
    return {
      ...server,
      secure: { address: secureAddress, ca, username: 'millrace', password },
      async restart() {
        await server.kill();
        logStart = (await stat(logFile)).size;
        await server.restart();
      },
    };
  },
};
