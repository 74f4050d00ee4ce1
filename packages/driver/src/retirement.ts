import { setTimeout as sleep } from 'node:timers/promises';
import type { Driver } from './driver.js';

/** What holds a retirement up belongs to several owners, and it is rare, so they are asked rather than heard. */
const POLL_MS = 20;

/**
 * Lets an executor go once nothing would be lost with it: its replacement has come, if there is one, its receivers have
 * moved, their blocks are elsewhere or done with, and the jobs that may have output there have ended. The master keeps
 * the deadline.
 */
export async function retireExecutor(driver: Driver, executorId: string): Promise<void> {
  const { roster, daemons } = driver;
  roster.retire(executorId);
  const mustStay = (): boolean =>
    roster.cores < roster.grantedCores ||
    daemons.countOn(executorId) > 0 ||
    [...roster.needs].some((needs) => needs(executorId));
  do await sleep(POLL_MS, undefined, { ref: false });
  while (roster.get(executorId) && mustStay());
  await driver.finishWorkOn(executorId);
  roster.remove(executorId, 'it was retired.');
}
