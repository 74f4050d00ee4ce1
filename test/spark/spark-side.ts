import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parseExpressionAt } from 'acorn';
import { mavenClassPath, runJavaTool } from '../../scripts/maven.js';
import type { Recording } from './fixtures.js';
import { idOf, normalize, type Outcome, type Program } from './program.js';

export const SPARK_VERSION = '4.3.0';
const SOURCES = fileURLToPath(new URL('./java', import.meta.url));
/** spark-submit opens these to Spark. */
const OPENED = ['java.lang', 'java.lang.invoke', 'java.net', 'java.nio', 'java.util', 'sun.nio.ch'];

/** Runs the programs on Spark, in one JVM. */
export async function runOnSpark(programs: readonly Program[], scratch: string): Promise<Recording[]> {
  const jars = await mavenClassPath(
    ['streaming', 'sql'].map((part) => `org.apache.spark:spark-${part}_2.13:${SPARK_VERSION}`),
  );
  const classes = join(scratch, 'classes');
  const input = join(scratch, 'programs.json');
  const output = join(scratch, 'outcomes.json');
  mkdirSync(classes);
  const sources = readdirSync(SOURCES).map((name) => join(SOURCES, name));
  await runJavaTool('javac', ['-proc:none', '-encoding', 'UTF-8', '-cp', jars, '-d', classes, ...sources]);

  writeFileSync(input, JSON.stringify(programs.map((one) => ({ ...one, tree: treeOf(one.source) }))));
  const opens = OPENED.map((name) => `--add-opens=java.base/${name}=ALL-UNNAMED`);
  const flags = [...opens, '-Xmx1g', '-XX:TieredStopAtLevel=1', '-XX:+UseSerialGC', '-Dfile.encoding=UTF-8'];
  await runJavaTool('java', [...flags, '-cp', classes + delimiter + jars, 'Main', input, output, scratch], scratch);

  const outcomes: (Outcome & { calls: string[] })[] = JSON.parse(readFileSync(output, 'utf8'));
  return outcomes.map(({ calls, ...outcome }, at) => {
    const program = programs[at] as Program;
    return { id: idOf(program), ...normalize(program, outcome), calls };
  });
}

/** Each function lists the names in it, so that Spark's tasks capture those alone. */
function treeOf(source: string): unknown {
  const tree = parseExpressionAt(source, 0, { ecmaVersion: 2023, allowAwaitOutsideFunction: true });
  const text = JSON.stringify(tree, (key, node) => {
    if (key === 'start' || key === 'end') return undefined;
    if (node?.type !== 'ArrowFunctionExpression') return node;
    return { ...node, names: [...new Set(source.slice(node.start, node.end).match(/[a-z]\w*/gi))] };
  });
  return JSON.parse(text);
}
