// Installs the peers from Maven Central, and compiles their jobs.
import { mkdirSync, readdirSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { mavenClassPath, runJavaTool } from '../../scripts/maven.js';

export const SPARK_VERSION = '4.3.0';

/** Some of Spark's artifacts, by the middle of their names, such as `sql`. */
export const sparkJars = (parts: readonly string[]): Promise<string> =>
  mavenClassPath(parts.map((part) => `org.apache.spark:spark-${part}_2.13:${SPARK_VERSION}`));

/** Compiles a folder of sources into `classes`, and resolves to the class path that runs them. */
export async function compile(sources: URL, jars: string, classes: string): Promise<string> {
  const folder = fileURLToPath(sources);
  const files = readdirSync(folder).flatMap((name) => (name.endsWith('.java') ? [join(folder, name)] : []));
  mkdirSync(classes, { recursive: true });
  await runJavaTool('javac', ['-proc:none', '-encoding', 'UTF-8', '-cp', jars, '-d', classes, ...files]);
  return classes + delimiter + jars;
}
