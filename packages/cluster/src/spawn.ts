// A parent's side of the tie that child.ts describes.
import { type IOType, spawn } from 'node:child_process';
import { once } from 'node:events';
import type { Socket } from 'node:net';
import { fileURLToPath } from 'node:url';
import { currentSecurity, MIB } from '@millrace/common';
import { ErrorInfo } from '@millrace/common/generated/common';
import { CONTROL_FD, LIFELINE_FD } from './child.js';

const MAX_REPORT_CHARS = MIB;
const PINGS_PER_TIMEOUT = 10;
/** A child cannot answer until it has started, which takes seconds on a loaded machine. */
const START_ALLOWANCE_MS = 20_000;
/** These would override the limits that the launch sets, for every thread. */
const HEAP_FLAGS = /--max[-_](?:old[-_]space|semi[-_]space|heap)[-_]size(?:[-_]percentage)?[= ]\d+/g;

/** An executor's main thread only passes messages and blocks on. V8 would let its young generation grow to 32 MiB. */
const EXECUTOR_SEMI_SPACE_MB = 1;

/** A process that the child has started may hold its output open long after its own exit. */
const OUTPUT_GRACE_MS = 200;

/** Takes what a child writes. */
interface Output {
  write(data: Uint8Array): void;
}

export interface SpawnOptions {
  readonly role: 'driver' | 'executor';
  readonly launch: unknown;
  /** The main thread's limit. An executor has none, since it sets its own threads' limits. */
  readonly heapBytes?: number | undefined;
  /** A driver that is frozen for this long is killed. */
  readonly frozenAfterMs?: number | undefined;
  readonly cwd?: string | undefined;
  readonly stdio: readonly [IOType, IOType | Output, IOType | Output];
}

export interface Exit {
  readonly code: number | undefined;
  readonly signal: NodeJS.Signals | undefined;
  /** What the process passed to `reportFailure`. */
  readonly error: ErrorInfo | undefined;
  readonly frozen: boolean;
}

/** It does not keep this process alive until `ref` is called. */
export interface Child {
  readonly pid: number;
  readonly exited: Promise<Exit>;
  kill(signal: NodeJS.Signals): void;
  ref(): void;
}

/** Pings are counted, not timed, so that a pause of this process does not make the child look frozen. */
function whenFrozen(lifeline: Socket, timeoutMs: number, onFrozen: () => void): void {
  const intervalMs = Math.min(timeoutMs / PINGS_PER_TIMEOUT, 2 ** 30);
  let unanswered = -Math.floor(START_ALLOWANCE_MS / intervalMs);
  const ping = () => (++unanswered > PINGS_PER_TIMEOUT ? onFrozen() : lifeline.write('?'));
  const timer = setInterval(ping, intervalMs).unref();
  lifeline.on('close', () => clearInterval(timer));
  lifeline.on('data', () => {
    unanswered = 0;
  });
}

export async function spawnChild({ role, launch, heapBytes, frozenAfterMs, cwd, stdio }: SpawnOptions): Promise<Child> {
  const flags = heapBytes === undefined ? [] : [`--max-old-space-size=${Math.ceil(heapBytes / MIB)}`];
  if (role === 'executor') flags.push(`--max-semi-space-size=${EXECUTOR_SEMI_SPACE_MB}`);
  const entries = [
    fileURLToPath(new URL('./launch.js', import.meta.url)),
    new URL(`./${role}-process.js`, import.meta.url).href,
  ];
  const NODE_OPTIONS = process.env.NODE_OPTIONS?.replace(HEAP_FLAGS, '');
  // The secret goes with the launch, so that a program that prints its environment does not log it.
  const env = { ...process.env, NODE_OPTIONS, MILLRACE_SECRET: undefined };
  const security = currentSecurity();
  const child = spawn(process.execPath, [...flags, ...entries], {
    cwd,
    env,
    stdio: [...stdio.map((end) => (typeof end === 'string' ? end : 'pipe')), 'pipe', 'pipe'],
  });
  await once(child, 'spawn');

  const control = child.stdio[CONTROL_FD] as Socket;
  const lifeline = child.stdio[LIFELINE_FD] as Socket;
  const outputs = stdio.flatMap((end, fd) =>
    typeof end === 'string' ? [] : [(child.stdio[fd] as Socket).on('data', (data) => end.write(data))],
  );
  child.once('exit', () => setTimeout(() => outputs.map((output) => output.destroy()), OUTPUT_GRACE_MS).unref());
  const handles = [child, control, lifeline, ...outputs];
  // A child that dies before it has read its launch resets the pipe. Its exit tells the story.
  for (const handle of handles) handle.on('error', () => {}).unref();
  let report = '';
  control.setEncoding('utf8').on('data', (text: string) => {
    if (report.length < MAX_REPORT_CHARS) report += text;
  });
  control.end(JSON.stringify({ launch, security }));
  let frozen = false;
  if (frozenAfterMs !== undefined) {
    whenFrozen(lifeline, frozenAfterMs, () => {
      frozen ||= child.kill('SIGKILL');
    });
  }
  return {
    pid: child.pid as number,
    exited: new Promise((resolve) => {
      child.once('close', (code, signal) => {
        resolve({ code: code ?? undefined, signal: signal ?? undefined, error: parseReport(report), frozen });
      });
    }),
    kill: (signal) => child.kill(signal),
    ref() {
      for (const handle of handles) handle.ref();
    },
  };
}

function parseReport(report: string): ErrorInfo | undefined {
  try {
    // The round trip proves the shape, so that a mangled report cannot break the link that carries it on.
    return ErrorInfo.decode(ErrorInfo.encode(JSON.parse(report)).finish());
  } catch {
    return undefined;
  }
}
