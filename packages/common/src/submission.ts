import type { Program, UpgradePart } from './generated/cluster.js';
import type { Binding, ProgramFiles } from './launch.js';

/** What `millrace submit` tells the program that it runs. */
export interface Submission {
  /** The properties file and the flags, `master` and `app.name` among them. */
  readonly conf: Readonly<Record<string, string>>;
  readonly program: ProgramFiles;
  /** Set in cluster mode. */
  readonly driverId?: string | undefined;
  /** Where its worker has the driver listen. Set in cluster mode. */
  readonly binding?: Binding | undefined;
  /** From 1. Set in cluster mode. */
  readonly driverAttempt?: number | undefined;
  /** The program as the master already holds it. Set in cluster mode. */
  readonly uploaded?: Program | undefined;
  /** Set when `submit --replace` has caused this run. */
  readonly upgrade?: UpgradePart | undefined;
}

// On a global, since the program may import another copy of the package than the one that submits it.
const SUBMISSION = Symbol.for('millrace.submission');
const holder = globalThis as { [SUBMISSION]?: Submission };

/** Undefined in a program that plain `node` or a test runner started. */
export function currentSubmission(): Submission | undefined {
  return holder[SUBMISSION];
}

export function setSubmission(submission: Submission): void {
  holder[SUBMISSION] = submission;
}

/** The diagnostics channel on which a driver publishes the error that it is about to exit with. */
export const FAILURE_CHANNEL = 'millrace:driver-failure';

/** The diagnostics channel on which a driver says that it has passed its part of a live upgrade. */
export const PROVEN_CHANNEL = 'millrace:upgrade-proven';

/** Whether the program runs only to be checked against its checkpoints. */
export const isDryRun = (): boolean => currentSubmission()?.upgrade?.role === 'CHECK';
