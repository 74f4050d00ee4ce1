// A launched process's side of its tie to its parent. Keep it light: it is on the path of every start.
import { readFileSync, writeSync } from 'node:fs';
import { Socket } from 'node:net';
import { Worker } from 'node:worker_threads';
import { MillraceError, type Submission, setSecurity, toErrorInfo } from '@millrace/common';

/** Carries the launch to the child, and its failure back. Arguments would be visible to every user of the machine. */
export const CONTROL_FD = 3;
/** The system closes it when the parent dies, however that happens. A driver echoes what comes in, to show that it is not frozen. */
export const LIFELINE_FD = 4;

export { recordProgress } from './progress.js';

/** All that a driver needs in order to start. */
export interface DriverLaunch {
  readonly submission: Submission;
  readonly entry: string;
  readonly args: readonly string[];
  /** The export to call. */
  readonly mainExport: string | undefined;
  /** For `recordProgress`. Set in cluster mode. */
  readonly progressPath?: string;
}

const WATCHDOG = `
  const { Socket } = process.getBuiltinModule('node:net');
  const lifeline = new Socket({ fd: ${LIFELINE_FD} })
    .on('error', () => {})
    .on('close', () => process.kill(process.pid, 'SIGKILL'))
    .on('data', (ping) => lifeline.write(ping));
`;

/**
 * Resolves to what the parent sent, and from then on this process dies when its parent does. With `runsUserCode`, a
 * thread of its own keeps that watch, since the main thread may never yield.
 */
export async function receiveLaunch<Launch>({ runsUserCode = false } = {}): Promise<Launch> {
  let launch: Launch;
  try {
    const sent = JSON.parse(readFileSync(CONTROL_FD, 'utf8'));
    launch = sent.launch;
    setSecurity(sent.security);
  } catch {
    throw new MillraceError('NOT_LAUNCHED', 'This process received no launch. It is for a worker to start.');
  }
  if (runsUserCode) {
    new Worker(WATCHDOG, { eval: true, execArgv: [], env: {} }).unref();
    return launch;
  }
  new Socket({ fd: LIFELINE_FD, writable: false })
    .on('error', () => {})
    .on('close', () => process.kill(process.pid, 'SIGKILL'))
    .resume()
    .unref();
  // Ctrl-C reaches the whole process group. What it means is for the parent to decide.
  process.on('SIGINT', () => {});
  return launch;
}

/** Tells the parent why this process is about to exit. */
export function reportFailure(error: unknown): void {
  try {
    writeSync(CONTROL_FD, JSON.stringify(toErrorInfo(error)));
  } catch {
    // The parent is gone, and nobody is left to tell.
  }
}
