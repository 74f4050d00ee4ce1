// Starts real processes for tests, and ends them when the test does.
import { spawn } from 'node:child_process';
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { beforeEach, onTestFinished } from 'vitest';

export const ROOT = fileURLToPath(new URL('..', import.meta.url));
export const CLI = join(ROOT, 'dist/cli.js');

/** Resolves to the first truthy result of `probe`. `what` says what was awaited, if it never comes. */
export async function until(probe, what = () => String(probe), timeoutMs = 45_000) {
  const deadline = Date.now() + timeoutMs;
  for (;;) {
    const result = await probe();
    if (result) return result;
    if (Date.now() > deadline) throw new Error(`Timed out waiting for ${typeof what === 'function' ? what() : what}`);
    await sleep(20);
  }
}

const folders = [];
// Hooks run last to first, so this one runs when no process or stream of the test is left to write.
beforeEach(() =>
  onTestFinished(() => {
    for (const dir of folders.splice(0)) rmSync(dir, { recursive: true, force: true, maxRetries: 5 });
  }),
);

/** A folder outside the checkout that holds `files` (path to content). */
export function tempDir(files = {}) {
  const dir = mkdtempSync(join(tmpdir(), 'millrace-test-'));
  folders.push(dir);
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(dir, name)), { recursive: true });
    writeFileSync(join(dir, name), content);
  }
  return dir;
}

/** A zombie counts as gone. */
export function isAlive(pid) {
  try {
    process.kill(pid, 0);
    return process.platform !== 'linux' || !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, 'utf8'));
  } catch {
    return false;
  }
}

/** Starts a process in a group of its own. The whole group is killed when the test ends. */
export function start(command, args, options = {}) {
  const child = spawn(command, args, { detached: true, stdio: ['ignore', 'pipe', 'pipe'], ...options });
  const process_ = {
    pid: child.pid,
    stdout: '',
    stderr: '',
    /** Resolves to the exit code, or the name of the signal. */
    exited: new Promise((resolve) => child.on('close', (code, signal) => resolve(code ?? signal))),
    signal: (name) => child.kill(name),
    signalGroup(name) {
      try {
        process.kill(-child.pid, name);
      } catch (error) {
        if (error.code !== 'ESRCH') throw error;
      }
    },
    /** Resolves to the match, once either output has one. */
    waitFor: (pattern) =>
      until(
        () => pattern.exec(process_.stdout) ?? pattern.exec(process_.stderr),
        () => `${pattern} in:\n${process_.stdout}\n${process_.stderr}`,
      ),
  };
  for (const name of ['stdout', 'stderr']) {
    child[name].setEncoding('utf8').on('data', (text) => {
      process_[name] += text;
    });
  }
  onTestFinished(async () => {
    process_.signalGroup('SIGKILL');
    await process_.exited;
  });
  return process_;
}

/** Runs a process to its end. */
export async function run(command, args, options) {
  const started = start(command, args, options);
  const code = await started.exited;
  return { code, stdout: started.stdout, stderr: started.stderr };
}

export const startMillrace = (args, options) => start(process.execPath, [CLI, ...args], options);
export const runMillrace = (args, options) => run(process.execPath, [CLI, ...args], options);
