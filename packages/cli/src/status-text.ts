import { formatError, formatSize, fromErrorInfo } from '@millrace/common';
import type { ClusterStatus, DriverStatus } from '@millrace/common/generated/cluster';

type Cell = string | number | undefined;

/** Names and errors are other people's text, and must not steer the terminal. */
const printable = (text: string): string => text.replace(/\p{Cc}/gu, ' ');

export function table(headings: readonly string[], rows: readonly Cell[][]): string[] {
  if (rows.length === 0) return [];
  const cells = [headings, ...rows.map((row) => row.map((cell) => printable(String(cell ?? '-'))))];
  const widths = headings.map((_, column) => Math.max(...cells.map((row) => row[column]?.length ?? 0)));
  const lines = cells.map((row) =>
    row
      .map((cell, column) => cell.padEnd(widths[column] ?? 0))
      .join('  ')
      .trimEnd(),
  );
  return [lines.join('\n')];
}

function driverNote({ reason, lastFailure, endedAt }: DriverStatus): string | undefined {
  if (!lastFailure || endedAt !== undefined) return reason;
  const failure = `attempt ${lastFailure.attempt} failed at ${new Date(lastFailure.at).toISOString()}: ${lastFailure.reason}`;
  return reason === undefined ? failure : `${reason}; ${failure}`;
}

/** `inDetail` adds the executors that have ended, and each driver's last error. */
export function formatStatus({ workers, drivers, applications }: ClusterStatus, inDetail: boolean): string {
  const executors = applications.flatMap((app) =>
    app.executors.filter(({ reason }) => inDetail || reason === undefined).map((executor) => ({ app, ...executor })),
  );
  const errors = [
    ...drivers.map(({ lastFailure }) => lastFailure?.error),
    ...applications.map(({ error }) => error),
  ].flatMap((error) => (inDetail && error ? [formatError(fromErrorInfo(error))] : []));
  return [
    ...(workers.length === 0 && !inDetail ? ['No worker has registered.'] : []),
    ...table(
      ['WORKER', 'STATE', 'PID', 'FREE CORES', 'FREE MEMORY', 'NOTE'],
      workers.map((w) => {
        const memory = `${formatSize(w.freeMemoryBytes)} of ${formatSize(w.memoryBytes)}`;
        return [w.id, w.state, w.pid, `${w.freeCores} of ${w.cores}`, memory, w.reason];
      }),
    ),
    ...table(
      ['DRIVER', 'NAME', 'STATE', 'ATTEMPTS', 'WORKER', 'PID', 'NOTE'],
      drivers.map((d) => [d.id, d.name, d.state, d.attempts, d.workerId, d.pid, driverNote(d)]),
    ),
    ...table(
      ['APPLICATION', 'NAME', 'STATE', 'CORES', 'DRIVER', 'NOTE'],
      applications.map((a) => [
        a.id,
        a.name,
        a.state,
        a.cores,
        a.driverId ?? `client, pid ${a.driverPid}`,
        [a.verdict, a.reason].filter(Boolean).join(' ') || undefined,
      ]),
    ),
    ...table(
      ['EXECUTOR', 'OF', 'STATE', 'WORKER', 'PID', 'CORES', 'MEMORY', 'NOTE'],
      executors.map((e) => [e.id, e.app.id, e.state, e.workerId, e.pid, e.cores, formatSize(e.memoryBytes), e.reason]),
    ),
    ...errors.map((error) => error.split('\n').map(printable).join('\n')),
  ].join('\n\n');
}
