import { expect, test } from 'vitest';
import { MasterBackend } from './master-backend.js';

test('a lost executor is told once and in its place, whether or not its driver lived to report it', () => {
  const executor = (executorId, ended) => [executorId, { id: `app.${executorId}`, role: { executorId }, ended }];
  const attempt = { id: 'driver.1', role: { attempt: 1 }, workerId: 'w', started: { at: 1 } };
  const application = { id: 'app', spec: { driverId: 'driver' }, executors: new Map() };
  const job = { driver: { id: 'driver', attempts: [attempt] }, applications: [application] };
  const backend = new MasterBackend();
  backend.onLeading({ isOpen: true, job: () => job, status: () => ({ drivers: [job.driver], applications: [] }) });

  application.executors.set(...executor('0', { state: 'FAILED', at: 2, reason: 'it was ended by SIGKILL' }));
  const events = [{ kind: 'EXECUTOR_LOST', at: 2, message: 'Executor 0 was lost: its connection dropped.' }];
  backend.onReport(application, { events, endedRuns: [], streams: [], processes: [] });
  application.executors.set(...executor('1', { state: 'FAILED', at: 3, reason: 'it ran out of memory' }));
  application.executors.set(...executor('2', { state: 'FINISHED', at: 5, reason: 'its application ended' }));
  attempt.ended = { state: 'FAILED', at: 4, reason: 'it was ended by SIGKILL' };

  backend.job('driver');
  const told = backend.job('driver').history.events.after(0);
  expect(told.map(({ message }) => message)).toEqual([
    'Attempt 1 of the driver started on w.',
    'Executor 0 was lost: it was ended by SIGKILL.',
    'Executor 1 was lost: it ran out of memory.',
    'Attempt 1 of the driver ended: it was ended by SIGKILL.',
  ]);
});
