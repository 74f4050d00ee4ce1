// `millrace checkpoint inspect`.
import { formatDuration, formatSize, jsonLine, MillraceError } from '@millrace/common';
import { type BatchReport, type CheckpointReport, inspectCheckpoint } from '@millrace/streaming';
import { table } from './status-text.js';

const MAX_NAMED_FILES = 20;

const showBatch = (batch: BatchReport | null): string =>
  batch ? `batch ${batch.id} of ${new Date(batch.time).toISOString()}, attempt ${batch.attempts}` : 'none';
const showOffset = (offset: unknown): string | undefined => (offset === null ? undefined : jsonLine(offset));

function formatReport(report: CheckpointReport): string {
  const { sources, operators, problems, batchIntervalMs } = report;
  return [
    ...table(
      ['Checkpoint', report.location],
      [
        ['Query', report.queryId],
        ['Epoch', report.epoch],
        ['Interval', batchIntervalMs > 0 ? formatDuration(batchIntervalMs) : undefined],
        ['Committed', showBatch(report.committed)],
        ['Unfinished', showBatch(report.unfinished)],
        ['Files', problems.length === 0 ? 'all sound' : `${problems.length} missing or damaged`],
      ],
    ),
    ...table(
      ['SOURCE', 'KIND', 'COMMITTED OFFSET', 'UNFINISHED OFFSET', 'READS'],
      sources.map((s) => [
        s.name,
        s.kind,
        showOffset(s.committedOffset),
        showOffset(s.unfinishedOffset),
        s.settings || undefined,
      ]),
    ),
    ...table(
      ['OPERATOR', 'KIND', 'KEYS', 'SIZE', 'FILES', 'SNAPSHOT BATCH', 'SETTINGS'],
      operators.map((o) => [
        o.name,
        o.kind,
        o.keys,
        formatSize(o.bytes),
        o.files,
        o.snapshotBatchId ?? undefined,
        o.settings || undefined,
      ]),
    ),
  ].join('\n\n');
}

export async function inspect(dir: string, flags: { json?: boolean }): Promise<void> {
  const report = await inspectCheckpoint(dir);
  // Offsets are the sources' own values, and may hold what plain JSON cannot.
  console.log(flags.json ? JSON.stringify(JSON.parse(jsonLine(report)), undefined, 2) : formatReport(report));
  if (report.problems.length === 0) return;
  const lines = report.problems.slice(0, MAX_NAMED_FILES).map(({ message }) => `  ${message}`);
  throw new MillraceError(
    'DAMAGED_FILE',
    `The checkpoint lacks sound files that a restart needs:\n${lines.join('\n')}`,
    {
      hint: 'Restore them from a backup, or start over with an empty checkpoint directory.',
    },
  );
}
