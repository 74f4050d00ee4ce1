import { accessSync, constants, type Stats, statSync } from 'node:fs';
import { errorCode, errorMessage, MillraceError } from '@millrace/common';

/** Checks a file that the user named. `what` starts the sentence: `The properties file`. */
export function checkUserFile(path: string, what: string): Stats {
  let stats: Stats;
  try {
    stats = statSync(path);
    accessSync(path, constants.R_OK);
  } catch (error) {
    if (errorCode(error) === 'ENOENT') throw new MillraceError('NOT_FOUND', `${what} ${path} does not exist.`);
    throw new MillraceError('UNREADABLE_FILE', `${what} ${path} cannot be read: ${errorMessage(error)}`);
  }
  if (stats.isFile()) return stats;
  throw new MillraceError('NOT_A_FILE', `${what} ${path} is ${stats.isDirectory() ? 'a folder, ' : ''}not a file.`);
}
