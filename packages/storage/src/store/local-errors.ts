import { getSystemErrorMap } from 'node:util';
import { errorCode, errorMessage, MillraceError } from '@millrace/common';

const FULL = { code: 'STORE_FULL', hint: 'Free some space there, or raise the quota or the limit on file size.' };
const DENIED = { code: 'STORE_FAILED', hint: 'Check its permissions for the user who runs Millrace.' };
const BY_SYSTEM_CODE: Record<string, { code: string; hint: string }> = {
  ENOENT: { code: 'NOT_FOUND', hint: 'Check the path. On a cluster, it must be the same on every machine.' },
  ENOSPC: FULL,
  EDQUOT: FULL,
  EFBIG: FULL,
  EACCES: DENIED,
  EPERM: DENIED,
  ENOTDIR: { code: 'STORE_FAILED', hint: 'A part of the path is a file, where a folder is needed.' },
  EISDIR: { code: 'STORE_FAILED', hint: 'The path is a folder, where a file is needed.' },
  EMFILE: { code: 'STORE_FAILED', hint: 'Raise the limit on open files (ulimit -n).' },
};
/** Node 20 has no name for EDQUOT, which is 122 on Linux and 69 on macOS and the BSDs. */
const QUOTA_ERRNO = process.platform === 'linux' ? -122 : -69;

/** Explains a failed system call. `action` completes "Cannot ...", and names the file. */
export function storeError(action: string, cause: unknown): MillraceError {
  if (cause instanceof MillraceError) return cause;
  const errno = (cause as NodeJS.ErrnoException | undefined)?.errno ?? 0;
  const [name, reason] = (errno === QUOTA_ERRNO
    ? ['EDQUOT', 'disk quota exceeded']
    : getSystemErrorMap().get(errno)) ?? [errorCode(cause), errorMessage(cause)];
  const known = BY_SYSTEM_CODE[name ?? ''];
  return new MillraceError(known?.code ?? 'STORE_FAILED', `Cannot ${action}: ${reason}${name ? ` (${name})` : ''}.`, {
    hint: known?.hint ?? 'Check that the file system is mounted, writable and healthy.',
    cause,
  });
}

/** Whether a path leads to nothing, which a link that leads to itself does too. */
export function isAbsent(error: unknown): boolean {
  return ['ENOENT', 'ENOTDIR', 'ELOOP'].includes(errorCode(error) ?? '');
}
