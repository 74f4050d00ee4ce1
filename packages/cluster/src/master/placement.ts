// Decides what goes where, and says why when nothing can. Changes nothing.
import { formatSize } from '@millrace/common';
import type { ApplicationRecord, ClusterState, ExecutorRecord, Resources, WorkerRecord } from './state.js';

export interface Offer extends Resources {
  readonly worker: WorkerRecord;
}

const sum = (values: readonly number[]): number => values.reduce((a, b) => a + b, 0);
const coresOf = (holders: readonly Resources[]): number => sum(holders.map(({ cores }) => cores));
const someCores = (count: number): string => `${count} ${count === 1 ? 'core' : 'cores'}`;
const fits = (offer: Resources, need: Resources): boolean =>
  offer.cores >= need.cores && offer.memoryBytes >= need.memoryBytes;

export function freeOn({ spec, processes }: WorkerRecord): Resources {
  let { cores, memoryBytes } = spec;
  for (const process of processes.values()) {
    cores -= process.cores;
    memoryBytes -= process.memoryBytes;
  }
  return { cores, memoryBytes };
}

/** What each connected worker has free beyond what is `reserved`, most cores first. */
export function offersOf(state: ClusterState, reserved: readonly Offer[] = []): Offer[] {
  const offerOf = (worker: WorkerRecord): Offer => {
    const free = freeOn(worker);
    const held = reserved.filter((other) => other.worker === worker);
    const heldBytes = sum(held.map(({ memoryBytes }) => memoryBytes));
    return { worker, cores: free.cores - coresOf(held), memoryBytes: free.memoryBytes - heldBytes };
  };
  return [...state.workers.values()]
    .filter((worker) => worker.peer !== undefined && !worker.draining)
    .map(offerOf)
    .sort((a, b) => b.cores - a.cores);
}

/** The executors that the application can count on. */
export function activeExecutors(app: ApplicationRecord): ExecutorRecord[] {
  return [...app.executors.values()].filter(
    (executor) => !executor.ended && (executor.killedBecause ?? executor.retiredBecause) === undefined,
  );
}

export const grantedCores = (app: ApplicationRecord): number => coresOf(activeExecutors(app));

export function placeDriver(offers: readonly Offer[], need: Resources): WorkerRecord | undefined {
  return offers.find((offer) => fits(offer, need))?.worker;
}

const smallestExecutor = ({ spec }: ApplicationRecord): Resources => ({
  cores: spec.executorCores ?? 1,
  memoryBytes: spec.executorMemoryBytes,
});

/** The executors to add. Cores are dealt to the workers in turn, first to those that run the least of this application. */
export function placeExecutors(
  offers: readonly Offer[],
  app: ApplicationRecord,
  allowance = Number.POSITIVE_INFINITY,
): Offer[] {
  const unit = smallestExecutor(app);
  const fixedSize = app.spec.executorCores !== undefined;
  const held = new Map<string, number>();
  for (const { workerId, cores } of activeExecutors(app)) held.set(workerId, (held.get(workerId) ?? 0) + cores);
  const heldOn = ({ worker }: Offer): number => held.get(worker.spec.id) ?? 0;
  const shares = offers
    .filter((offer) => fits(offer, unit))
    .sort((a, b) => heldOn(a) - heldOn(b))
    .map((offer) => {
      const byMemory = fixedSize ? offer.memoryBytes / unit.memoryBytes : Number.POSITIVE_INFINITY;
      return { worker: offer.worker, room: Math.floor(Math.min(offer.cores / unit.cores, byMemory)), units: 0 };
    });

  let wanted = Math.floor(
    Math.min(allowance, (app.spec.maxCores ?? Number.POSITIVE_INFINITY) - grantedCores(app)) / unit.cores,
  );
  for (let open = shares; wanted > 0 && open.length > 0; open = open.filter(({ room, units }) => units < room)) {
    for (const share of open.slice(0, wanted)) share.units++;
    wanted -= open.length;
  }
  return shares
    .filter(({ units }) => units > 0)
    .flatMap(({ worker, units }) =>
      fixedSize ? Array.from({ length: units }, () => ({ worker, ...unit })) : [{ worker, ...unit, cores: units }],
    );
}

/** Why no worker can take a process of this size. */
export function whyNoRoom(offers: readonly Offer[], need: Resources, what: string): string {
  if (offers.length === 0) return 'the cluster has no workers';
  const withCores = offers.filter(({ cores }) => cores >= need.cores);
  if (withCores.length === 0) {
    return `${what} needs ${someCores(need.cores)}, and no worker has more than ${offers[0]?.cores} free`;
  }
  const most = withCores.reduce((bytes, offer) => Math.max(bytes, offer.memoryBytes), 0);
  return `${what} needs ${formatSize(need.memoryBytes)} of memory, and no worker with free cores has more than ${formatSize(most)} free`;
}

/** Why the application has fewer cores than it asked for, if it has. Call it once all that fits is placed. */
export function shortfallOf(offers: readonly Offer[], app: ApplicationRecord): string | undefined {
  const unit = smallestExecutor(app);
  const granted = grantedCores(app);
  const asked = app.spec.maxCores ?? unit.cores;
  if (asked - granted < unit.cores) return undefined;
  if (app.pausedBecause !== undefined) return app.pausedBecause;
  if (offers.length === 0 || coresOf(offers) >= unit.cores) return whyNoRoom(offers, unit, 'an executor');
  const free = granted + coresOf(offers);
  const request = app.spec.maxCores === undefined ? `at least ${someCores(asked)}` : someCores(asked);
  return `asked for ${request}, ${free} ${free === 1 ? 'is' : 'are'} free`;
}
