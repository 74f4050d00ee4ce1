import { spawn } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { errorMessage, MillraceError } from './errors.js';

export interface TempFolder {
  readonly path: string;
  remove(): void;
}

/** Waits for the end of its input. The second try is for children that were still writing as their parent died. */
const JANITOR = 'read -r _; rm -rf -- "$1" || { sleep 1; rm -rf -- "$1"; }';

/**
 * A folder that goes when this process does, however that happens. A signal handler would not do: it never runs in a
 * program that is busy, and would make that program deaf to Ctrl-C. So a shell waits outside for the process to end.
 */
export function createTempFolder(purpose: string): TempFolder {
  let path: string;
  try {
    path = mkdtempSync(join(tmpdir(), `millrace-${purpose}-`));
  } catch (error) {
    throw new MillraceError('NO_TEMP_FOLDER', `Cannot make a temporary folder: ${errorMessage(error)}`, {
      hint: 'Set TMPDIR to a folder that you can write to.',
    });
  }
  const janitor = spawn('/bin/sh', ['-c', JANITOR, 'millrace-janitor', path], {
    detached: true,
    stdio: ['pipe', 'ignore', 'ignore'],
  });
  // With no shell, the folder still goes on an ordinary exit.
  janitor.on('error', () => {}).unref();
  const remove = (): void => {
    process.off('exit', remove);
    try {
      rmSync(path, { recursive: true, force: true });
      // Without a pid, `kill` would signal this process's whole group.
      if (janitor.pid !== undefined) janitor.kill('SIGKILL');
    } catch {
      janitor.stdin.end();
    }
  };
  process.on('exit', remove);
  return { path, remove };
}
