// What the master refuses to take on. Each check gives the error, or nothing.
import { DEFAULT_QUEUE, MillraceError, type Queues } from '@millrace/common';
import type { ApplicationSpec, DriverSpec, WorkerSpec } from '@millrace/common/generated/cluster';
import { type ApplicationRecord, attemptCount, type ClusterState, liveAttempt } from './state.js';

function checkVersion(who: string, theirs: string, ours: string): MillraceError | undefined {
  if (theirs === ours) return undefined;
  return new MillraceError('VERSION_MISMATCH', `${who} runs Millrace ${theirs}, and the cluster runs ${ours}.`, {
    hint: `Drivers and executors must run the same engine. Install millrace@${ours}, or upgrade the whole cluster.`,
  });
}

function checkSize(who: string, cores: number, memoryBytes: number): MillraceError | undefined {
  if (cores >= 1 && memoryBytes >= 1) return undefined;
  return new MillraceError('BAD_RESOURCES', `${who} needs at least one core and some memory.`);
}

export function refuseWorker(spec: WorkerSpec, version: string): MillraceError | undefined {
  return checkVersion('This worker', spec.version, version) ?? checkSize('A worker', spec.cores, spec.memoryBytes);
}

export function refuseDriver(spec: DriverSpec, version: string): MillraceError | undefined {
  return checkVersion('This command', spec.version, version) ?? checkSize('A driver', spec.cores, spec.memoryBytes);
}

/** Whether the attempt that the application belongs to is over. One that the master has not heard of is not. */
export function isOrphan({ driverId, driverAttempt = 1 }: ApplicationSpec, state: ClusterState): boolean {
  const driver = state.drivers.get(driverId ?? '');
  if (!driver || driverAttempt > attemptCount(driver)) return false;
  return liveAttempt(driver)?.role.attempt !== driverAttempt;
}

export function refuseEnded(app: ApplicationRecord | undefined): MillraceError | undefined {
  if (!app?.ended) return undefined;
  const code = app.ended.state === 'KILLED' ? 'APPLICATION_KILLED' : 'APPLICATION_ENDED';
  return new MillraceError(code, `The master has ended application ${app.id}: ${app.ended.reason}.`);
}

export function refuseApplication(
  spec: ApplicationSpec,
  version: string,
  state: ClusterState,
): MillraceError | undefined {
  const { driverId, executorCores = 1, maxCores } = spec;
  if (isOrphan(spec, state)) {
    return new MillraceError('DRIVER_ENDED', `The master has given this attempt of ${driverId} up.`);
  }
  if (maxCores !== undefined && maxCores < executorCores) {
    const message = `An executor takes ${executorCores} cores, and the application may use only ${maxCores}.`;
    return new MillraceError('BAD_RESOURCES', message, {
      hint: 'Lower --executor-cores, or raise --total-executor-cores.',
    });
  }
  return (
    checkVersion('This driver', spec.version, version) ??
    checkSize('An executor', executorCores, spec.executorMemoryBytes)
  );
}

export function refuseQueue(
  { conf: { queue = DEFAULT_QUEUE } }: DriverSpec | ApplicationSpec,
  queues: Queues,
): MillraceError | undefined {
  if (queues.has(queue)) return undefined;
  return new MillraceError(
    'UNKNOWN_QUEUE',
    `The master has no queue '${queue}'. It has: ${[...queues.keys()].join(', ')}.`,
    {
      hint: "Queues are made by the master's setting deploy.queues.",
    },
  );
}
