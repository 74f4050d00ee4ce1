import { basename } from 'node:path';
import type { DriverLaunch } from '@millrace/cluster/child';
import { isDryRun, MillraceError, setSubmission } from '@millrace/common';
import { hostProgram } from '@millrace/library';
import { fail } from './fail.js';

/** Node's exit code when it has nothing left to do and a top-level await is still pending. */
const UNSETTLED_AWAIT = 13;

/** Makes this process the program's driver. Resolves when its top level, and the export to call, are done. */
export async function runProgram({ submission, entry, args, mainExport }: DriverLaunch): Promise<void> {
  setSubmission(submission);
  if (isDryRun()) process.env.MILLRACE_DRY_RUN = '1';
  process.argv = [process.execPath, entry, ...args];
  // As under plain Node, a program that listens for these takes the responsibility.
  process.on('uncaughtException', (error) => process.listenerCount('uncaughtException') === 1 && fail(error));
  process.on('unhandledRejection', (reason) => {
    if (process.listenerCount('unhandledRejection') > 1) return;
    if (process.listenerCount('uncaughtException') > 1) throw reason;
    fail(reason);
  });
  const stopWatching = watchForStall(entry);
  try {
    const exported = await (await hostProgram(submission.program)).runEntry();
    if (mainExport !== undefined) await findMain(exported, mainExport, entry)([...args]);
  } finally {
    stopWatching();
  }
}

/** Fails the process if it runs out of work while the program still awaits. Returns the function that stops watching. */
function watchForStall(entry: string): () => void {
  const explain = (): void =>
    fail(new MillraceError('PROGRAM_STALLED', `${basename(entry)} awaits a promise that nothing is left to settle.`));
  // By `exit`, newer releases of Node have blamed a line of the engine. But another listener may yet find more work.
  const onDrained = (): unknown => process.listenerCount('beforeExit') === 1 && explain();
  const onExit = (): unknown => process.exitCode === UNSETTLED_AWAIT && explain();
  process.on('beforeExit', onDrained).on('exit', onExit);
  return () => process.off('beforeExit', onDrained).off('exit', onExit);
}

/** The export itself, or its `main` as in a class that was ported from Spark. */
function findMain(exported: Record<string, unknown>, name: string, entry: string): (args: string[]) => unknown {
  // A CommonJS file's exports are the properties of its default export.
  const all: Record<string, unknown> = { ...Object(exported.default), ...exported };
  const value = Object.hasOwn(all, name) ? all[name] : undefined;
  const { main } = Object(value);
  if (typeof main === 'function') return main.bind(value);
  if (typeof value === 'function') return (args) => value(args);
  const functions = Object.keys(all).filter((key) => typeof all[key] === 'function');
  throw new MillraceError('EXPORT_NOT_FOUND', `${basename(entry)} exports no function '${name}' for --class to call.`, {
    hint: functions.length > 0 ? `It exports: ${functions.join(', ')}.` : 'Without --class, its top level just runs.',
  });
}
