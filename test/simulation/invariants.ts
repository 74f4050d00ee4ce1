// Rules that are checked at every moment, from what the store and the machines see.
import { errorCode, formatError } from '@millrace/common';
import { PLANNED_FAILURE } from './jobs.js';
import { CHECKPOINT, OUTPUT } from './setup.js';
import { disk } from './world/disk.js';
import type { Process } from './world/process.js';
import { world } from './world/world.js';

/** What faults may end a process with. Any other error would be the engine's own doing. */
const EXPECTED_FAILURES = [
  'FENCED',
  'STORE_FAILED',
  'TASK_LOST',
  'TASK_TIMEOUT',
  'DRIVER_ENDED',
  'APPLICATION_ENDED',
  'APPLICATION_KILLED',
  'UPGRADE_COMMITTED',
  'EXECUTORS_FAILED',
  'STOP_TIMEOUT',
];

function watchCores(): void {
  world.on('started', ({ parent }) => {
    const used = [...(parent?.children ?? [])].reduce((total, { cores }) => total + cores, 0);
    if (parent && used > parent.cores)
      world.violate('no core is granted twice', `${parent.name} has ${parent.cores} cores, and runs ${used}`);
  });
}

function watchFailures(): void {
  world.on('failed', (error, { name }) => {
    const text = formatError(error);
    world.note(`fails: ${text.split('\n', 1)[0]}`);
    for (let cause = error; cause; cause = Object(cause).cause) {
      if (EXPECTED_FAILURES.includes(errorCode(cause) ?? '') || Object(cause).message === PLANNED_FAILURE) return;
    }
    world.violate('no crash', `${name} failed with ${errorCode(error)}: ${text}`);
  });
}

/** A reader may have taken a published file at once, so it must never change. */
function watchOutput(): void {
  const published = new Map<string, Uint8Array>();
  world.on('stored', (path, { name }, verb) => {
    if (!path.startsWith(OUTPUT) || path.includes('/_')) return;
    const { bytes } = verb === 'remove' ? { bytes: Buffer.from(verb) } : disk.file(path);
    if (Buffer.compare(published.get(path) ?? bytes, bytes) !== 0)
      world.violate('results are right', `${name} changed ${path}`);
    published.set(path, bytes);
  });
}

/** Follows the commit log. Returns the count of commits so far. */
function watchLog(): () => number {
  const committers = new Map<number, Process>();
  /** Whether a later epoch had been claimed when the process's last write to the log took effect. */
  const wroteTooLate = new Map<Process, boolean>();
  const owners = new Map<number, Process>();
  let highest = 0;
  let lastCommitted = -1;
  world.on('stored', (path, process, verb) => {
    const [, folder, epoch, token] = /^(log|epochs)\/(\d{12})(\.)?/.exec(path.slice(CHECKPOINT.length + 1)) ?? [];
    if (!path.startsWith(CHECKPOINT) || verb === 'remove') return;
    if (folder === 'epochs' && !token) highest = Math.max(highest, Number(epoch));
    if (folder !== 'log') return;
    wroteTooLate.set(process, Number(epoch) < highest);
    const owner = owners.get(Number(epoch)) ?? process;
    if (owner !== process)
      world.violate('one epoch writes at a time', `${owner.name} and ${process.name} share ${epoch}`);
    owners.set(Number(epoch), process);
  });
  world.on('published', (channel, message, process) => {
    if (channel !== 'millrace:commit-step') return;
    const { step, batchId } = message as { step: string; batchId: number };
    if (step !== 'planLogged' && step !== 'commitLogged') return;
    world.note(`${step} ${batchId}`);
    if (wroteTooLate.get(process))
      world.violate(
        'one epoch writes at a time',
        `${process.name} went on after ${step} ${batchId}, under an old epoch`,
      );
    if (step !== 'commitLogged') return;
    const earlier = committers.get(batchId);
    if (earlier) world.violate('each batch commits once', `${earlier.name} and ${process.name} committed ${batchId}`);
    committers.set(batchId, process);
    lastCommitted = Math.max(lastCommitted, batchId);
  });
  return () => lastCommitted + 1;
}

export function watchInvariants(): { commits(): number } {
  watchCores();
  watchFailures();
  watchOutput();
  return { commits: watchLog() };
}
