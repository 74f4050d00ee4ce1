// Runs fuzz targets under caps on time and memory. A process, and not a thread, since buffers, WebAssembly and native
// decompressors take memory that no limit of a thread covers.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { memoryMib, statOf } from '../proc.js';

/** They guard against hangs and blow-ups, far above what any case needs. */
export const CAPS = {
  heapMib: 256,
  bufferMib: 256,
  residentMib: 1024,
  cpuMs: 5000,
  wallMs: 45_000,
  findingsPerTarget: 5,
};

const CHILD = fileURLToPath(new URL('./child.ts', import.meta.url));
const WATCH_MS = 100;

export interface Plan {
  /** The URL of a module that exports `TARGETS`. */
  readonly module: string;
  readonly targets: readonly string[];
  readonly seed: number;
  /** The number of each target's first case. */
  readonly first: number;
  readonly runs: number;
  /** In place of the cap on one case's processor time. */
  readonly cpuMs?: number;
}

export interface Finding {
  readonly target: string;
  readonly run: number;
  readonly problem: string;
  /** In base 64. */
  readonly input: string;
}

export interface Tally {
  readonly target: string;
  readonly runs: number;
  readonly refused: number;
}

export type FromChild = { readonly finding: Finding } | { readonly tally: Tally };

/** They hold the running case's target and number, and its input. */
export const traceFiles = (dir: string): [string, string] => [join(dir, 'place'), join(dir, 'input')];

/** Gives a function that says which cap the process has passed, if any. Without /proc, only the clock is watched. */
function watcher(pid: number, placeFile: string, maxCpuMs: number): () => string | undefined {
  let since = { place: '', cpuMs: 0, wallMs: Date.now() };
  return () => {
    const place = existsSync(placeFile) ? readFileSync(placeFile, 'utf8') : '';
    let [cpuMs, residentMib] = [0, 0];
    try {
      [cpuMs, residentMib] = [statOf(pid).cpuMs, memoryMib(pid, 'Rss')];
    } catch {}
    if (place !== since.place) since = { place, cpuMs, wallMs: Date.now() };
    if (residentMib > CAPS.residentMib) return `It took more than ${CAPS.residentMib} MiB of memory.`;
    const isStuck = (place !== '' && cpuMs - since.cpuMs > maxCpuMs) || Date.now() - since.wallMs > CAPS.wallMs;
    return isStuck ? 'It hangs.' : undefined;
  };
}

/** Resolves to the targets that are left, if one ended the process. */
async function runChild(plan: Plan, dir: string, report: (message: FromChild) => void): Promise<string[]> {
  const [placeFile, inputFile] = traceFiles(dir);
  rmSync(placeFile, { force: true });
  const args = [`--max-old-space-size=${CAPS.heapMib}`, '--import', 'tsx', CHILD, JSON.stringify({ ...plan, dir })];
  const child = spawn(process.execPath, args, { stdio: ['ignore', 'pipe', 'pipe'] });
  createInterface(child.stdout).on('line', (line) => report(JSON.parse(line)));
  let stderr = '';
  child.stderr.setEncoding('utf8').on('data', (text: string) => {
    stderr = (stderr + text).slice(0, 1500);
  });
  const passedCap = watcher(child.pid ?? 0, placeFile, plan.cpuMs ?? CAPS.cpuMs);
  let cause: string | undefined;
  const timer = setInterval(() => {
    cause ??= passedCap();
    if (cause) child.kill('SIGKILL');
  }, WATCH_MS);
  const abandon = (): void => {
    child.kill('SIGKILL');
    rmSync(dir, { recursive: true, force: true, maxRetries: 5 });
  };
  process.once('exit', abandon);
  const [code, signal] = await once(child, 'close');
  process.off('exit', abandon);
  clearInterval(timer);
  if (code === 0) return [];
  const problem = cause ?? `The process ended with ${code ?? signal}.\n${stderr}`;
  if (!existsSync(placeFile)) throw new Error(`The fuzzer did not start. ${problem}`);
  const [target = '', run] = readFileSync(placeFile, 'utf8').split(' ');
  report({ finding: { target, run: Number(run), problem, input: readFileSync(inputFile, 'base64') } });
  return plan.targets.slice(plan.targets.indexOf(target) + 1);
}

export async function fuzz(plan: Plan, onMessage?: (message: FromChild) => void): Promise<Finding[]> {
  const dir = mkdtempSync(join(tmpdir(), 'millrace-fuzz-'));
  const findings: Finding[] = [];
  const report = (message: FromChild): void => {
    if ('finding' in message) findings.push(message.finding);
    onMessage?.(message);
  };
  try {
    for (let { targets } = plan; targets.length > 0; ) targets = await runChild({ ...plan, targets }, dir, report);
    return findings;
  } finally {
    rmSync(dir, { recursive: true, force: true });
  }
}
