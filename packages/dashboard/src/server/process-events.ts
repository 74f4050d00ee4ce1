// The events that a master reads from its own records. A driver cannot report its own death, and whatever takes one
// of its executors may take the driver before it has reported that.
import type { Job } from '@millrace/cluster';
import type { JobEvent } from '../api.js';
import type { JobHistory } from './history.js';

/** By a name that stays the same for as long as the master has the record. */
function eventsOf({ driver, applications }: Job): Map<string, JobEvent> {
  const events = new Map<string, JobEvent>();
  for (const { id, role, ended } of applications.flatMap(({ executors }) => [...executors.values()])) {
    if (ended?.state !== 'FAILED') continue;
    const message = `Executor ${role.executorId} was lost: ${ended.reason}.`;
    events.set(`${id} lost`, { at: ended.at, kind: 'executor-lost', level: 'warning', message });
  }
  for (const { id, role, workerId, started, ended } of driver?.attempts ?? []) {
    const who = `Attempt ${role.attempt} of the driver`;
    if (started) {
      const message = `${who} started on ${workerId}.`;
      events.set(`${id} started`, { at: started.at, kind: 'driver-started', level: 'info', message });
    }
    if (ended) {
      const { at, state, reason, error } = ended;
      const level = state === 'FAILED' ? 'error' : 'info';
      events.set(`${id} ended`, { at, kind: 'driver-ended', level, message: `${who} ended: ${reason}.`, error });
    }
  }
  return events;
}

/** Adds the events that the history lacks. `job` must have all of the job's applications. */
export function tellProcessEvents(history: JobHistory, job: Job): void {
  const events = eventsOf(job);
  const untold = [...events].flatMap(([name, event]) => (history.toldEvents.has(name) ? [] : [event]));
  for (const event of untold.sort((a, b) => a.at - b.at)) history.events.add(() => event);
  history.toldEvents = new Set(events.keys());
}
