import { readFileSync } from 'node:fs';
import { Config, type ConfigInput, formatSize, MIB, MillraceError, setLogLevel } from '@millrace/common';
import { parseProperties } from './properties.js';
import { checkUserFile } from './user-file.js';

const MAX_PROPERTIES_BYTES = MIB;

export interface SettingsFlags {
  readonly conf?: readonly string[];
  readonly propertiesFile?: string;
}

/** The properties file, under `--conf`, under the flags that stand for a setting. Also applies the log level. */
export async function loadConfig({ conf = [], propertiesFile }: SettingsFlags, flags?: ConfigInput): Promise<Config> {
  const fromFile = propertiesFile === undefined ? undefined : await readProperties(propertiesFile);
  const config = new Config(fromFile, ...conf.map(parsePair), flags);
  setLogLevel(config.get('log.level'));
  return config;
}

function parsePair(pair: string): ConfigInput {
  const at = pair.indexOf('=');
  if (at < 1) throw new MillraceError('BAD_USAGE', `--conf takes key=value, not '${pair}'.`);
  return { [pair.slice(0, at).trim()]: pair.slice(at + 1) };
}

async function readTextFile(path: string): Promise<string> {
  const { decodeText } = await import('@millrace/storage');
  try {
    return decodeText(readFileSync(path), path);
  } catch (error) {
    if (!(error instanceof MillraceError)) throw error;
    // The reader's own hint names an option that no flag stands for.
    throw new MillraceError(error.code, error.message, { hint: 'Save the properties file as UTF-8 text.' });
  }
}

async function readProperties(path: string): Promise<ConfigInput> {
  if (checkUserFile(path, 'The properties file').size > MAX_PROPERTIES_BYTES) {
    const message = `${path} is too large for a properties file: the limit is ${formatSize(MAX_PROPERTIES_BYTES)}.`;
    throw new MillraceError('BAD_PROPERTIES', message);
  }
  const entries = parseProperties(await readTextFile(path), path).flatMap(({ key, value, line }) => {
    try {
      return Object.entries(new Config({ [key]: value }).entries);
    } catch (error) {
      if (!(error instanceof MillraceError)) throw error;
      throw new MillraceError(error.code, `${path}:${line}: ${error.message}`, { hint: error.hint });
    }
  });
  return Object.fromEntries(entries);
}
