import { existsSync } from 'node:fs';
import { basename, join } from 'node:path';
import { MillraceError } from '@millrace/common';

let filesDir: string | undefined;

export function setFilesDir(dir: string | undefined): void {
  filesDir = dir;
}

/**
 * The local path of a file that was given to `submit --files`. It works on the driver and inside tasks.
 *
 * @example readFileSync(submittedFile('stop-words.txt'), 'utf8')
 */
export function submittedFile(name: string): string {
  const path = filesDir === undefined ? undefined : join(filesDir, basename(name));
  if (path !== undefined && existsSync(path)) return path;
  throw new MillraceError('NOT_FOUND', `No file named '${basename(name)}' was submitted.`, {
    hint: "Pass it to 'millrace submit' with --files.",
  });
}
