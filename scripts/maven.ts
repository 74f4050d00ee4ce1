// Installs the JVM systems that Millrace is tested against. The product itself never needs Java.
import { execFile } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync } from 'node:fs';
import { mkdir, mkdtemp, readFile, rename, rm, writeFile } from 'node:fs/promises';
import { homedir } from 'node:os';
import { delimiter, join } from 'node:path';
import { promisify } from 'node:util';

const LIST_JARS = 'org.apache.maven.plugins:maven-dependency-plugin:3.8.1:build-classpath';
const INSTALL = 'On Debian: apt-get install default-jdk-headless maven. On macOS: brew install openjdk maven.';

/**
 * The class path of some `group:artifact:version[:classifier]` coordinates and of all that they need at run time.
 * Maven runs only the first time, or when a jar has gone from its local repository.
 *
 * @example spawn('java', ['-cp', await mavenClassPath(['org.apache.kafka:kafka_2.13:4.1.0']), 'kafka.Kafka'])
 */
export async function mavenClassPath(artifacts: readonly string[]): Promise<string> {
  await runJavaTool('java', ['-version']);
  const pom = pomOf(artifacts);
  const folder = join(process.env.XDG_CACHE_HOME || join(homedir(), '.cache'), 'millrace', 'maven');
  const cached = join(folder, `${createHash('sha256').update(pom).digest('hex').slice(0, 16)}.classpath`);
  if (existsSync(cached)) {
    const classPath = await readFile(cached, 'utf8');
    if (classPath.split(delimiter).every((jar) => existsSync(jar))) return classPath;
  }

  console.error(`Resolving ${artifacts.join(', ')} with Maven.`);
  await mkdir(folder, { recursive: true });
  const project = await mkdtemp(join(folder, 'resolving-'));
  try {
    await writeFile(join(project, 'pom.xml'), pom);
    await runJavaTool('mvn', ['-B', '-q', LIST_JARS, '-DincludeScope=runtime', '-Dmdep.outputFile=jars'], project);
    await rename(join(project, 'jars'), cached);
  } finally {
    await rm(project, { recursive: true, force: true });
  }
  return readFile(cached, 'utf8');
}

/** Runs a tool to its end. The error says how to install one that is missing, and quotes one that fails. */
export async function runJavaTool(
  tool: 'java' | 'javac' | 'mvn',
  args: readonly string[],
  cwd?: string,
): Promise<void> {
  try {
    await promisify(execFile)(tool, args, { cwd, maxBuffer: 256 * 2 ** 20 });
  } catch (error) {
    const { code, signal, stdout, stderr } = error as Partial<Record<'code' | 'signal' | 'stdout' | 'stderr', string>>;
    if (code === 'ENOENT')
      throw new Error(`This needs a JDK (17 or later) and Maven, but \`${tool}\` is not on the PATH. ${INSTALL}`);
    throw new Error(`\`${tool}\` ended with ${signal ?? code}:\n${`${stdout}${stderr}`.slice(-8000)}`);
  }
}

function pomOf(artifacts: readonly string[]): string {
  const dependencies = artifacts.map((coordinates) => {
    if (!/^[\w.+-]+(:[\w.+-]+){2,3}$/.test(coordinates))
      throw new Error(`'${coordinates}' is not of the form group:artifact:version[:classifier].`);
    const tags = ['groupId', 'artifactId', 'version', 'classifier'];
    const fields = coordinates.split(':').map((part, at) => `<${tags[at]}>${part}</${tags[at]}>`);
    return `<dependency>${fields.join('')}</dependency>`;
  });
  return `<project>
  <modelVersion>4.0.0</modelVersion>
  <groupId>millrace</groupId><artifactId>class-path</artifactId><version>0</version>
  <dependencies>${dependencies.join('')}</dependencies>
</project>
`;
}
