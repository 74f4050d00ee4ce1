import { appendFileSync, mkdtempSync, readdirSync, readFileSync, rmSync, statSync, utimesSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, join } from 'node:path';
import {
  avg,
  type Context,
  count,
  countDistinct,
  type DStream,
  first,
  last,
  max,
  min,
  RDD,
  session,
  sliding,
  sum,
  tumbling,
} from 'millrace';
import { runBatches, runQuery } from 'millrace/testing';
import { vi } from 'vitest';
import { type Json, normalize, type Outcome, type Program } from './program.js';

const RDD_PARTITIONS = 3;
/** A checkpoint makes a batch several times dearer. Compositions still take plain windows through one. */
const NEEDS_CHECKPOINT = /State|inverse/;
const HELPERS = `
  const sum = (values) => [...values].reduce((a, b) => a + b, 0);
  const sorted = (values) => [...values].sort((a, b) => (a < b ? -1 : a > b ? 1 : 0));`;

const QUERY_IMPORTS = { avg, count, countDistinct, first, last, max, min, sum, session, sliding, tumbling };

type Scope = Record<string, unknown>;

/** The context must have two cores, as Spark's has. */
export async function runOnMillrace(program: Program, context: Context): Promise<Outcome> {
  const dir = mkdtempSync(join(tmpdir(), 'millrace-spark-'));
  try {
    const result = await { rdd: runJob, dstream: runStream, query: runDataset }[program.kind](program, context, dir);
    const text = JSON.stringify(result, (_, value) => (isMap(value) ? [...value] : (value ?? null)));
    return normalize(program, { result: JSON.parse(text) });
  } catch (error) {
    return { error: String(error) };
  } finally {
    rmSync(dir, { recursive: true, force: true });
  }
}

async function runJob({ source, inputs }: Program, context: Context, dir: string): Promise<unknown> {
  const scope: Scope = { context, dir, filesIn };
  for (const [name, records] of Object.entries(inputs)) scope[name] = context.parallelize(records, RDD_PARTITIONS);
  const result = await evaluate(`(async () => ${source})()`, scope);
  return result instanceof RDD ? result.collect() : result;
}

async function runStream({ source, inputs, batches }: Program, context: Context, dir: string): Promise<unknown> {
  const [[firstName, firstBatches] = ['unused', []], ...more] = Object.entries(inputs) as [string, Json[][]][];
  const times: number[] = [];
  const lines: string[] = [];
  const log = vi.spyOn(console, 'log').mockImplementation((text) => lines.push(...text.split('\n')));
  const results = await runBatches(
    firstBatches,
    (stream, ssc) => {
      const scope: Scope = { context, dir, append, ssc, [firstName]: stream };
      for (const [name, items] of more) scope[name] = ssc.queueStream([...items]);
      const output = evaluate(source, scope) as DStream<unknown>;
      output.foreachRDD((_, { time }) => times.push(time));
      return output;
    },
    { batchInterval: 1000, batches, context, checkpoint: NEEDS_CHECKPOINT.test(source) ? undefined : false },
  ).finally(() => log.mockRestore());
  const printed = lines.length > 0 ? [['printed', lines]] : [];
  return [...results.map((records, at) => [times[at], records]), ...printed, ...filesIn(dir)];
}

function runDataset({ source, inputs, outputMode }: Program, context: Context): Promise<unknown> {
  const [[firstName, firstBatches] = ['unused', []], ...more] = Object.entries(inputs) as [string, Json[][]][];
  return runQuery(
    firstBatches,
    (rows, input) => {
      const scope: Scope = { ...QUERY_IMPORTS, [firstName]: rows };
      for (const [name, batches] of more) scope[name] = input(batches);
      return evaluate(source, scope, '') as typeof rows;
    },
    { context, outputMode, checkpoint: false },
  );
}

function evaluate(source: string, scope: Scope, helpers = HELPERS): unknown {
  return new Function(...Object.keys(scope), `${helpers} return ${source};`)(...Object.values(scope));
}

function isMap(value: unknown): value is Map<unknown, unknown> {
  return value instanceof Map;
}

/** The file's time is set, since Spark compares it with its manual clock. */
function append(file: string, text: string, modifiedMs: number): void {
  appendFileSync(file, text);
  utimesSync(file, new Date(modifiedMs), new Date(modifiedMs));
}

/** Names and contents, without hidden files such as Hadoop's checksums. */
function filesIn(dir: string): [string, string][] {
  return readdirSync(dir, { recursive: true, encoding: 'utf8' })
    .filter((name) => statSync(join(dir, name)).isFile() && !basename(name).startsWith('.'))
    .sort()
    .map((name) => [name, readFileSync(join(dir, name), 'utf8')]);
}
