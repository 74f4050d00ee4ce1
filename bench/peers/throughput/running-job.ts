// One engine's process, which stays up between passes.
import { type ChildProcessWithoutNullStreams, spawn } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { familyCpuMs } from '../../../test/proc.js';
import type { Assignment, Command, Pass, Timing } from './contender.js';

const PASS_TIMEOUT_MS = 10 * 60_000;
const EXIT_TIMEOUT_MS = 10_000;

export class RunningJob {
  readonly #child: ChildProcessWithoutNullStreams;
  readonly #lines: AsyncIterator<string>;
  readonly #closed: Promise<unknown>;
  readonly #kill = (): void => void this.#child.kill('SIGKILL');
  #log = '';

  constructor({ file, args, env }: Command, assignment: Assignment, cwd: string) {
    this.#child = spawn(file, [...args, JSON.stringify(assignment)], { cwd, env: { ...process.env, ...env } });
    this.#child.stderr.on('data', (text) => {
      this.#log = `${this.#log}${text}`.slice(-8000);
    });
    // A job that has died is reported by `run`, with its log.
    this.#child.stdin.on('error', () => {});
    this.#lines = createInterface(this.#child.stdout)[Symbol.asyncIterator]();
    this.#closed = once(this.#child, 'exit');
    process.once('exit', this.#kill);
  }

  async run(pass: Pass): Promise<Timing & { coresUsed: number }> {
    const pid = this.#child.pid ?? 0;
    const [start, cpuBefore] = [performance.now(), familyCpuMs(pid)];
    const deadline = setTimeout(this.#kill, PASS_TIMEOUT_MS);
    this.#child.stdin.write(`${JSON.stringify(pass)}\n`);
    try {
      for (;;) {
        const line = await this.#lines.next();
        if (line.done) throw new Error(`The job ended without a result:\n${this.#log}`);
        if (!line.value.startsWith('TIMED ')) continue;
        const coresUsed = (familyCpuMs(pid) - cpuBefore) / (performance.now() - start);
        return { ...(JSON.parse(line.value.slice('TIMED '.length)) as Timing), coresUsed };
      }
    } finally {
      clearTimeout(deadline);
    }
  }

  async close(): Promise<void> {
    this.#child.stdin.end();
    const deadline = setTimeout(this.#kill, EXIT_TIMEOUT_MS);
    await this.#closed;
    clearTimeout(deadline);
    process.off('exit', this.#kill);
  }
}
