import type { SourceContext } from '@millrace/streaming';
import type { PlannerSettings } from './draft.js';
import { FilePlanner } from './file-planner.js';

/** At a query's first start, plans all that is there as one batch without limits, and throws the plan away. */
export async function passOverExisting(context: SourceContext, settings: PlannerSettings): Promise<void> {
  const { ledger } = context;
  if (ledger.size > 0) return;
  const unlimited = Number.MAX_SAFE_INTEGER;
  const planner = new FilePlanner(
    { ...context, parallelism: unlimited },
    { ...settings, maxFilesPerBatch: unlimited, maxRecordsPerBatch: unlimited, settleMs: 0 },
  );
  const existing = await planner.advance(undefined, unlimited);
  if (existing) planner.release(existing.offset);
  ledger.set('passed-over', true);
  await ledger.flush();
}
