// `millrace submit --replace ID`. The master runs the upgrade; this only asks for it and tells how it goes.
import { randomUUID } from 'node:crypto';
import type { DriverLaunch } from '@millrace/cluster/child';
import { type Config, createLogger, formatError, fromErrorInfo, MillraceError } from '@millrace/common';
import type { UpgradeStatus } from '@millrace/common/generated/cluster';
import { acrossMasters } from '../controls.js';
import { uploadDriver } from './cluster-mode.js';

const log = createLogger('submit');

const STEPS: Partial<Record<UpgradeStatus['phase'], string>> = {
  CHECKING: 'Checking the new code against the checkpoint.',
  DRAINING: 'It fits. Draining the old driver.',
  TRYING: 'Starting the new code, and waiting for its first batch.',
  ROLLING_BACK: 'The new code committed no batch. Going back to the old.',
};

function reportOutcome(id: string, { phase, reason, error }: UpgradeStatus): void {
  if (phase === 'REPLACED') {
    console.log(`Replaced ${id}: the new code is running.`);
    return;
  }
  // The reason quotes the error's first line, which says nothing if it only introduces a list. The whole error follows.
  const why = error ? reason?.replace(/ \([^(]*:\)/, '') : reason;
  if (phase === 'REFUSED') console.error(`Refused: ${id} is untouched. The check of the new code failed: ${why}.`);
  else if (phase === 'ROLLED_BACK') console.error(`Rolled back: ${id} runs the old code. The new one failed: ${why}.`);
  else console.error(`The upgrade of ${id} did not finish: ${why}. See 'millrace status ${id}'.`);
  if (error) console.error(formatError(fromErrorInfo(error)));
  process.exitCode = phase === 'REFUSED' ? 2 : phase === 'ROLLED_BACK' ? 3 : 4;
}

export async function replaceDriver(driverId: string, launch: DriverLaunch, config: Config): Promise<void> {
  for (const warning of config.warnings()) log.warn(warning);
  // It makes asking again safe, when a master goes before it has answered.
  const upgradeId = randomUUID().slice(0, 8);
  let shown: UpgradeStatus['phase'] | undefined;
  const outcome = await acrossMasters(config.get('master'), async (master) => {
    const spec = await uploadDriver(master, launch, config);
    if (!shown) await master.replaceDriver({ driverId, upgradeId, spec, timeoutMs: config.get('upgrade.timeout') });
    for await (const { upgrade } of master.watchDriver({ id: driverId })) {
      if (upgrade?.id !== upgradeId) break;
      const step = STEPS[upgrade.phase];
      if (!step) return upgrade;
      if (upgrade.phase !== shown) console.error(step);
      shown = upgrade.phase;
    }
    throw new MillraceError('UPGRADE_UNKNOWN', `The master no longer knows this upgrade of ${driverId}.`, {
      hint: `It has restarted without records, or another upgrade has begun. See 'millrace status ${driverId}'.`,
    });
  });
  reportOutcome(driverId, outcome);
}
