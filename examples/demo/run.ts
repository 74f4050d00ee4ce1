// `npm start [-- FILE]`: starts a master and two workers, streams a text through a supervised word count, kills the
// driver halfway, and checks the totals against a plain count.
import { type ChildProcess, execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { isDeepStrictEqual, promisify } from 'node:util';
import { Context, MillraceError } from 'millrace';
import { Sender } from './sender.js';

const here = (path: string): string => fileURLToPath(new URL(path, import.meta.url));
const CLI = here('../../dist/cli.js');

const folder = mkdtempSync(join(tmpdir(), 'millrace-demo-'));
const children: ChildProcess[] = [];
const interrupted = new AbortController();
const { signal } = interrupted;
for (const name of ['SIGINT', 'SIGTERM']) process.on(name, () => interrupted.abort());

/** Starts a command that keeps running, and gives the lines that it prints. */
function start(...args: string[]) {
  console.log(`$ millrace ${args.join(' ')} &`);
  const child = spawn(process.execPath, [CLI, ...args], { stdio: ['ignore', 'pipe', 'ignore'] });
  children.push(child);
  return createInterface({ input: child.stdout }).on('line', (line) => console.log(`  ${line}`));
}

async function run(...args: string[]): Promise<string> {
  console.log(`$ millrace ${args.join(' ')}`);
  return (await promisify(execFile)(process.execPath, [CLI, ...args], { signal })).stdout.trim();
}

function countWords(lines: readonly string[]): Map<string, number> {
  const counts = new Map<string, number>();
  for (const word of lines.flatMap((line) => line.match(/\S+/g) ?? [])) counts.set(word, (counts.get(word) ?? 0) + 1);
  return counts;
}

/** Files sort by batch, so a word's last record is its total. */
function readTotals(output: string): Map<string, number> {
  const files = readdirSync(output).filter((name) => !/^[._]/.test(name));
  const lines = files.sort().flatMap((name) => readFileSync(join(output, name), 'utf8').split('\n'));
  return new Map(lines.filter((line) => line !== '').map((line) => JSON.parse(line)));
}

async function demo(path: string): Promise<boolean> {
  const context = new Context({ master: 'local[1]' });
  const lines = await context.textFile(path).collect();
  await context.stop();
  const sender = new Sender(lines);
  const port = String(await sender.listen());

  const [greeting] = await once(start('master', '--port', '0', '--webui-port', '0'), 'line', { signal });
  const url = /millrace:\/\/\S+/.exec(greeting)?.[0] ?? '';
  const startWorker = () => once(start('worker', url, '--cores', '2', '--memory', '4g'), 'line', { signal });
  await Promise.all([startWorker(), startWorker()]);

  const output = join(folder, 'output');
  const job = [here('./running-counts.ts'), port, output, join(folder, 'checkpoint')];
  const id = await run('submit', '--master', url, '--deploy-mode', 'cluster', '--supervise', ...job);
  start('logs', '--master', url, '-f', id);

  await sender.reach(0.5, signal);
  const { pid } = JSON.parse(await run('status', '--master', url, '--json', id)).drivers[0];
  console.log(`$ kill -9 ${pid}    # the driver`);
  process.kill(pid, 'SIGKILL');
  await sender.reach(1, signal);
  await run('stop', '--master', url, id);

  const [expected, totals] = [countWords(lines), readTotals(output)];
  const exact = isDeepStrictEqual(totals, expected);
  const words = [...totals.values()].reduce((a, b) => a + b, 0);
  console.log(`\n${lines.length} lines, ${words} words, ${totals.size} distinct.`);
  console.log(exact ? 'Every count is exact: nothing was lost or repeated.' : 'The counts DIFFER from a plain count.');
  return exact;
}

try {
  // npm runs scripts from the package's folder, and says where the command was typed.
  const path = process.argv[2] ? resolve(process.env.INIT_CWD ?? '.', process.argv[2]) : here('../../docs/*.md');
  process.exitCode = (await demo(path)) ? 0 : 1;
} catch (error) {
  if (!signal.aborted) console.error(error instanceof MillraceError ? `${error.message}\n${error.hint ?? ''}` : error);
  process.exitCode = signal.aborted ? 130 : 1;
} finally {
  const running = children.filter((child) => child.exitCode === null && child.signalCode === null);
  await Promise.all(running.map((child) => child.kill() && once(child, 'exit')));
  rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
}
