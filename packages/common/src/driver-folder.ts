import { realpathSync } from 'node:fs';
import { relative, sep } from 'node:path';
import { MillraceError } from './errors.js';
import { currentSubmission } from './submission.js';

/**
 * A cluster-mode driver works in a folder that is new for each attempt. A checkpoint there would be empty after a
 * restart, output would be thrown away, and input would never come, all without a word.
 *
 * @param location An absolute path or a URL, which is returned.
 */
export function checkOutlastsDriver(location: string, what: string): string {
  const { driverId, program } = currentSubmission() ?? {};
  if (driverId === undefined || program?.filesDir === undefined) return location;
  const folder = realpathSync(program.filesDir);
  if (!`${location}${sep}`.startsWith(`${folder}${sep}`)) return location;
  const given = relative(folder, location) || '.';
  throw new MillraceError(
    'BAD_LOCATION',
    `${what} '${given}' is a relative path. In cluster mode that leads into a folder which the worker makes anew at each start.`,
    { hint: 'Give an absolute path that every worker can reach, or a URL such as s3://bucket/folder.' },
  );
}
