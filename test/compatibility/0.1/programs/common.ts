import { subscribe } from 'node:diagnostics_channel';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';

/** A recording is made in these steps, each a process of its own. A later release takes the last. */
export type Step = 'begin' | 'crash' | 'crashAgain' | 'resume';

/** Only recording uses it, so later releases need not keep the channels. */
export function dieAt(channel: 'commit-step' | 'file-sink-step', step: string, batchId = 0): void {
  subscribe(`millrace:${channel}`, (message) => {
    const event = message as { step: string; batchId: number };
    if (event.step === step && event.batchId >= batchId) process.kill(process.pid, 'SIGKILL');
  });
}

/** What a plain reader sees in the folder of a `fileSink`, oldest first. */
export const linesIn = (dir: string): string[] =>
  readdirSync(dir)
    .filter((name) => !/^[._]/.test(name))
    .sort()
    .flatMap((name) => readFileSync(join(dir, name), 'utf8').split('\n').slice(0, -1));

export async function until(holds: () => boolean): Promise<void> {
  while (!holds()) await sleep(20);
}

export const never = (): Promise<never> => new Promise(() => {});

/** Stored by this module's path and this name. */
export class Tally {
  total = 0;

  add(amount: number): this {
    this.total += amount;
    return this;
  }
}
