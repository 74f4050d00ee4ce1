import { parse, resolve } from 'node:path';
import type { DriverLaunch } from '@millrace/cluster/child';
import { Config, type ConfigKey, createLogger, MillraceError, parseMasterUrl, SETTINGS } from '@millrace/common';
import { DEFAULT_MASTER } from '../commands.js';
import { misplacedFlag } from '../flags.js';
import { loadConfig, type SettingsFlags } from '../settings.js';
import { checkUserFile } from '../user-file.js';

const log = createLogger('submit');

/** The flags that stand for a setting, as the parser names them. */
const SETTING_FLAGS = {
  master: 'master',
  deployMode: 'submit.deployMode',
  name: 'app.name',
  driverMemory: 'driver.memory',
  driverCores: 'driver.cores',
  executorMemory: 'executor.memory',
  executorCores: 'executor.cores',
  totalExecutorCores: 'cores.max',
  queue: 'queue',
} as const satisfies Record<string, ConfigKey>;

interface SubmitFlags extends SettingsFlags, Partial<Record<keyof typeof SETTING_FLAGS, string>> {
  readonly wait?: boolean;
  readonly replace?: string;
  readonly supervise?: boolean;
  readonly class?: string;
  readonly files?: readonly string[];
  readonly external?: readonly string[];
  readonly status?: string;
  readonly kill?: string;
}

function settingsOf(flags: SubmitFlags): Record<string, string> {
  const settings: Record<string, string> = {};
  for (const [name, key] of Object.entries(SETTING_FLAGS)) {
    const value = flags[name as keyof typeof SETTING_FLAGS];
    if (value === undefined) continue;
    // Checked here, so that the error names what the user typed.
    SETTINGS[key].parse(value, `--${name.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`)}`);
    settings[key] = value;
  }
  if (flags.replace !== undefined) {
    if (flags.deployMode === 'client') throw new MillraceError('BAD_USAGE', '--replace works in cluster mode only.');
    settings['submit.deployMode'] = 'cluster';
  }
  if (flags.supervise) settings['driver.supervise'] = 'true';
  return settings;
}

export async function submit(app: string | undefined, args: readonly string[], flags: SubmitFlags): Promise<void> {
  const given = await loadConfig(flags, settingsOf(flags));
  if (flags.status !== undefined || flags.kill !== undefined) {
    const controls = await import('../controls.js');
    const master = given.entries.master ?? DEFAULT_MASTER;
    return flags.kill === undefined
      ? controls.showStatus(flags.status, { master })
      : controls.kill(flags.kill, { master });
  }
  if (app === undefined) {
    throw new MillraceError('BAD_USAGE', 'Name the program to run.', {
      hint: 'Usage: millrace submit [options] app.ts [arguments]',
    });
  }
  checkUserFile(app, 'The program');
  const misplaced = misplacedFlag(app, args);
  if (misplaced) log.warn(misplaced);
  const config = new Config(
    { 'app.name': parse(app).name, master: flags.replace === undefined ? given.get('master') : DEFAULT_MASTER },
    given.entries,
  );
  const onWorker = config.get('submit.deployMode') === 'cluster';
  if (parseMasterUrl(config.get('master')).kind !== 'cluster' && onWorker) {
    throw new MillraceError('BAD_USAGE', `--deploy-mode cluster needs a running master, not ${config.get('master')}.`, {
      hint: 'Give --master millrace://host:port, or leave --deploy-mode out.',
    });
  }
  if (config.get('driver.supervise') && !onWorker) {
    throw new MillraceError(
      'BAD_USAGE',
      '--supervise needs --deploy-mode cluster: a client-mode driver is this very process.',
      {
        hint: 'Add --deploy-mode cluster and --master millrace://host:port, or have your service manager restart this command.',
      },
    );
  }

  const entry = resolve(app);
  const program = await (await import('./stage.js')).stageProgram({
    entry,
    external: flags.external ?? [],
    files: (flags.files ?? []).flatMap((list) => list.split(',').map((file) => file.trim())).filter(Boolean),
    forUpload: onWorker,
  });
  const launch: DriverLaunch = { submission: { conf: config.entries, program }, entry, args, mainExport: flags.class };
  if (flags.replace !== undefined) return (await import('./replace.js')).replaceDriver(flags.replace, launch, config);
  if (onWorker) return (await import('./cluster-mode.js')).runOnWorker(launch, config, flags.wait ?? false);
  if (config.isSet('driver.memory')) return (await import('./child-driver.js')).runInChild(launch, config);
  return (await import('../run-program.js')).runProgram(launch);
}
