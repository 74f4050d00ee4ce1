// Logs stay on the workers, and go through the master so that a client needs to reach nothing else.
import { errorCode, errorMessage, MillraceError } from '@millrace/common';
import { type LogChunk, type LogPosition, type LogRequest, WorkerDefinition } from '@millrace/common/generated/cluster';
import { RpcClient } from '@millrace/rpc';
import type { MasterShell } from './shell.js';
import type { DriverRecord, ExecutorRecord, ProcessRecord } from './state.js';
import { findJob, type Job } from './status.js';

const startOf = (attempt: number): LogPosition => ({ attempt, stdoutBytes: 0, stderrBytes: 0 });

interface Reading {
  readonly shell: MasterShell;
  readonly follow: boolean;
  readonly signal: AbortSignal;
}

export function relayLog(shell: MasterShell, request: LogRequest, signal: AbortSignal): AsyncIterable<LogChunk> {
  const job = findJob(shell.state, request.id);
  const reading = { shell, follow: request.follow, signal };
  const from = request.from ?? startOf(0);
  return job.driver && request.executorId === undefined
    ? relayAttempts(reading, job.driver, from)
    : relayProcess(reading, findExecutor(job, request), from);
}

function findExecutor({ applications }: Job, { id, executorId }: LogRequest): ExecutorRecord {
  const executors = applications.at(-1)?.executors ?? new Map<string, ExecutorRecord>();
  const executor = executors.get(executorId ?? '');
  if (executor) return executor;
  const problem =
    executorId === undefined
      ? `The driver of ${id} runs in client mode, so its output goes to whoever submitted it.`
      : `${id} has no executor '${executorId}'.`;
  const known = [...executors.keys()].join(', ');
  throw new MillraceError('NO_SUCH_LOG', problem, {
    hint: known ? `For an executor's log, give --executor with one of: ${known}.` : undefined,
  });
}

/** One attempt after the other. A log that went with its worker is noted, and does not hide those after it. */
async function* relayAttempts(reading: Reading, driver: DriverRecord, from: LogPosition): AsyncIterable<LogChunk> {
  for (let position = from; ; position = startOf(position.attempt + 1)) {
    const next = () => driver.attempts.find(({ role }) => role.attempt >= position.attempt);
    if (reading.follow) await reading.shell.until(() => next() ?? driver.ended, reading.signal);
    const process = next();
    if (!process) return;
    const { attempt } = process.role;
    if (attempt !== position.attempt) position = startOf(attempt);
    try {
      yield* relayProcess(reading, process, position);
    } catch (error) {
      if (errorCode(error) !== 'LOG_UNAVAILABLE' || !driver.spec.supervision) throw error;
      yield { stderr: true, data: Buffer.from(`${errorMessage(error)}\n`), next: startOf(attempt + 1) };
    }
  }
}

export async function* relayProcess(
  { shell, follow, signal }: Reading,
  process: ProcessRecord,
  from: LogPosition,
): AsyncIterable<LogChunk> {
  if (follow) await shell.until(() => process.started ?? process.ended, signal);
  if (!process.started) return;
  const { id, workerId } = process;
  const gone = (detail: string): MillraceError =>
    new MillraceError('LOG_UNAVAILABLE', `The log of ${id} is on ${workerId}, which is gone. ${detail}`.trim());
  const worker = shell.state.workers.get(workerId);
  if (!worker || worker.lostBecause) throw gone('');
  const client = new RpcClient(WorkerDefinition, worker.spec.address);
  // A frozen worker would leave the call open for good.
  const done = new AbortController();
  shell
    .until(() => shell.state.workers.get(workerId)?.lostBecause, done.signal)
    .then(
      () => client.close(),
      () => {},
    );
  try {
    for await (const chunk of client.call.readLog({ processId: id, follow, from }, { signal })) {
      yield { ...chunk, next: { ...from, ...chunk.next, attempt: from.attempt } };
    }
  } catch (error) {
    throw errorCode(error) === 'UNREACHABLE' ? gone(errorMessage(error)) : error;
  } finally {
    done.abort();
    client.close();
  }
}
