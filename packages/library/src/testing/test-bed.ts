import { type ConfigInput, createTempFolder, currentSubmission, MillraceError } from '@millrace/common';
import { Context } from '../context.js';

export interface TestOptions {
  /** A context to run on, which saves starting one for each test. It is left running. */
  readonly context?: Context | undefined;
  readonly conf?: ConfigInput | undefined;
  /**
   * A checkpoint directory to resume from and to leave behind, for testing a restart. By default, a temporary one.
   * With `false` there is none, which is quicker, and suits a program that keeps no state.
   */
  readonly checkpoint?: string | false | undefined;
}

/** Runs a test with a context and a checkpoint directory, and cleans up what it made. */
export async function onTestBed<T>(
  options: TestOptions,
  test: (context: Context, checkpoint: string | undefined) => Promise<T>,
): Promise<T> {
  if (options.context && options.conf)
    throw new MillraceError('BAD_ARGUMENT', "With a context, 'conf' belongs in that context's options.");
  // The mark of the fake timers that vitest and Jest share. The engine would wait on them for ever.
  if ([setTimeout, setImmediate].some((timer) => 'clock' in timer)) {
    throw new MillraceError('BAD_USAGE', 'A stream cannot run under fake timers.', {
      hint: 'Use real timers in this test. The stream has a clock of its own, which starts at startTime and never waits.',
    });
  }
  // A test's failure will not pass on a retry.
  const conf = { 'log.level': 'warn', 'task.maxFailures': 1, 'ui.enabled': false, ...options.conf };
  const master = currentSubmission() || options.conf?.master ? undefined : 'local[2]';
  const context = options.context ?? new Context({ master, conf });
  const folder = options.checkpoint === undefined ? createTempFolder('test') : undefined;
  try {
    return await test(context, options.checkpoint === false ? undefined : (options.checkpoint ?? folder?.path));
  } finally {
    if (!options.context) await context.stop();
    folder?.remove();
  }
}
