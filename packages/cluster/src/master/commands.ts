// The calls that the command line makes. None answers with anything that is not yet on record.

import { isDeepStrictEqual } from 'node:util';
import { required, VERSION } from '@millrace/common';
import type { DriverStatus, MasterDefinition } from '@millrace/common/generated/cluster';
import type { Handlers } from '@millrace/rpc';
import { plainName } from '../ids.js';
import { refuseDriver, refuseQueue } from './admission.js';
import { relayLog } from './log-relay.js';
import type { MasterShell } from './shell.js';
import type { ClusterState } from './state.js';
import { clusterStatus, driverStatus, findJob, type Job, unknownId } from './status.js';
import { refuseUpgrade } from './upgrades.js';

type Commands = Pick<
  Handlers<MasterDefinition>,
  'submitDriver' | 'replaceDriver' | 'watchDriver' | 'kill' | 'stop' | 'reportExit' | 'getStatus' | 'readLog'
>;

/** A master without records may hear of an application before its driver, which would then miss the request. */
function findWholeJob(state: ClusterState, id: string): Job {
  const job = findJob(state, id);
  const app = state.applications.get(id);
  if (app?.spec.driverId !== undefined && !app.ended && !job.driver) throw unknownId(app.spec.driverId);
  return job;
}

function hasNoProcess({ driver, applications }: Job): boolean {
  const processes = [...(driver?.attempts ?? []), ...applications.flatMap((app) => [...app.executors.values()])];
  return processes.every(({ ended }) => ended);
}

export function commandHandlers(shell: MasterShell): Commands {
  const { state } = shell;
  return {
    submitDriver(spec) {
      const error = refuseDriver(spec, VERSION) ?? refuseQueue(spec, shell.queues);
      if (error) throw error;
      const driverId = shell.newId('driver');
      shell.dispatch({ kind: 'submit', driverId, spec });
      const driver = state.drivers.get(driverId);
      return shell.onceStored(driver && driverStatus(state, driver)).then((status) => required(status, driverId));
    },
    replaceDriver(replacement) {
      const driver = state.drivers.get(replacement.driverId);
      if (!driver) throw unknownId(replacement.driverId);
      if (driver.upgrade?.id !== plainName(replacement.upgradeId)) {
        const spec = required(replacement.spec, "a replacement's spec");
        const error = refuseDriver(spec, VERSION) ?? refuseQueue(spec, shell.queues) ?? refuseUpgrade(state, driver);
        if (error) throw error;
        shell.dispatch({ kind: 'replace', replacement });
      }
      return shell.onceStored({});
    },
    async *watchDriver({ id }, cancelled) {
      const driver = state.drivers.get(id);
      if (!driver) throw unknownId(id);
      let last: DriverStatus | undefined;
      while (last?.endedAt === undefined) {
        last = await shell.until(() => {
          const status = driverStatus(state, driver);
          return isDeepStrictEqual(status, last) ? undefined : status;
        }, cancelled);
        yield await shell.onceStored(last);
      }
    },
    async kill({ id }) {
      const job = findWholeJob(state, id);
      if ((state.applications.get(id) ?? job.driver)?.ended) return shell.onceStored({ alreadyEnded: true });
      shell.dispatch({ kind: 'kill', id });
      await shell.until(() => hasNoProcess(job) || undefined);
      return shell.onceStored({ alreadyEnded: false });
    },
    async stop({ id }) {
      const job = findWholeJob(state, id);
      const app = state.applications.get(id);
      const alreadyEnded = (app ?? job.driver)?.ended !== undefined;
      // The application of an earlier attempt does not stand for a driver that runs on.
      const owner = alreadyEnded && job.driver?.request !== 'STOP' ? (app ?? job.driver) : (job.driver ?? app);
      shell.dispatch({ kind: 'stop', id });
      const ending = await shell.until(() => (app?.stopping ? undefined : owner?.ended));
      if (!alreadyEnded) await shell.until(() => hasNoProcess(job) || undefined);
      return shell.onceStored({ alreadyEnded, ending });
    },
    reportExit(exit) {
      shell.dispatch({ kind: 'exit-reported', exit });
      return shell.onceStored({});
    },
    getStatus: ({ id }) => shell.onceStored(clusterStatus(state, id)),
    readLog: (request, cancelled) => relayLog(shell, request, cancelled),
  };
}
