// Reads the secret and the TLS files that flags and the environment name.
import { closeSync, openSync, readSync } from 'node:fs';
import { createRequire } from 'node:module';
import { errorMessage, MillraceError } from './errors.js';
import { formatSize, MIB } from './units.js';

const MIN_SECRET_CHARS = 16;
const MAX_SECRET_CHARS = 1024;
const MAX_FILE_BYTES = MIB;

export interface Security {
  readonly secret?: string | undefined;
  /** PEM text. A process that only makes calls needs no more than `ca`. Without `ca`, Node's own roots are trusted. */
  readonly tls?:
    | { readonly cert?: string | undefined; readonly key?: string | undefined; readonly ca?: string | undefined }
    | undefined;
}

/** Each names a file. */
export interface SecurityFlags {
  readonly secretFile?: string | undefined;
  readonly tlsCert?: string | undefined;
  readonly tlsKey?: string | undefined;
  readonly tlsCa?: string | undefined;
}

export function readSecurity(flags: SecurityFlags, env: NodeJS.ProcessEnv): Security {
  return { secret: readSecret(flags.secretFile, env), tls: readTls(flags, env) };
}

/** Reads a pipe as well as a file, so that `--secret-file <(command)` works. */
function readSmallText(path: string, what: string, code: string): string {
  const buffer = Buffer.allocUnsafe(MAX_FILE_BYTES + 1);
  let size = 0;
  try {
    const file = openSync(path, 'r');
    try {
      for (let read = 1; read > 0 && size < buffer.length; size += read) {
        read = readSync(file, buffer, size, buffer.length - size, null);
      }
    } finally {
      closeSync(file);
    }
  } catch (error) {
    throw new MillraceError(code, `Cannot read ${what} ${path}: ${errorMessage(error)}.`);
  }
  if (size > MAX_FILE_BYTES) {
    throw new MillraceError(code, `Cannot read ${what} ${path}: it is larger than ${formatSize(MAX_FILE_BYTES)}.`);
  }
  // Windows shells save UTF-16, with a byte order mark.
  const encoding = { fffe: 'utf-16le', feff: 'utf-16be' }[buffer.toString('hex', 0, Math.min(size, 2))] ?? 'utf-8';
  return new TextDecoder(encoding).decode(buffer.subarray(0, size));
}

function readSecret(flag: string | undefined, env: NodeJS.ProcessEnv): string | undefined {
  if (flag === undefined && env.MILLRACE_SECRET) return checkSecret(env.MILLRACE_SECRET, 'MILLRACE_SECRET');
  const path = flag ?? (env.MILLRACE_SECRET_FILE || undefined);
  return path === undefined ? undefined : checkSecret(readSmallText(path, 'the secret file', 'BAD_SECRET'), path);
}

/** It travels in a header, and so must be printable ASCII. */
function checkSecret(text: string, source: string): string {
  const secret = text.trim();
  if (secret.length >= MIN_SECRET_CHARS && secret.length <= MAX_SECRET_CHARS && /^[!-~]+$/.test(secret)) return secret;
  const rule = `${MIN_SECRET_CHARS} to ${MAX_SECRET_CHARS} printable ASCII characters, on one line and with no spaces`;
  throw new MillraceError('BAD_SECRET', `The secret in ${source} must be ${rule}.`, {
    hint: "'openssl rand -hex 32' makes a good one.",
  });
}

function readTls(flags: SecurityFlags, env: NodeJS.ProcessEnv): Security['tls'] {
  const pem = (path: string | undefined, what: string, label: string): string | undefined => {
    if (!path) return undefined;
    const text = readSmallText(path, what, 'BAD_TLS').replace(/\r\n?/g, '\n');
    if (text.includes(`${label}-----`)) return text;
    throw new MillraceError('BAD_TLS', `Cannot use ${what} ${path}: it holds no ${label} in PEM form.`);
  };
  const cert = pem(flags.tlsCert ?? env.MILLRACE_TLS_CERT, 'the TLS certificate', 'CERTIFICATE');
  const key = pem(flags.tlsKey ?? env.MILLRACE_TLS_KEY, 'the TLS key', 'PRIVATE KEY');
  const ca = pem(flags.tlsCa ?? env.MILLRACE_TLS_CA, 'the TLS authority', 'CERTIFICATE');
  if ((cert === undefined) !== (key === undefined)) {
    throw new MillraceError('BAD_TLS', 'A TLS certificate and its key go together, and only one was given.', {
      hint: 'Give both --tls-cert and --tls-key, or both MILLRACE_TLS_CERT and MILLRACE_TLS_KEY.',
    });
  }
  if (cert === undefined && ca === undefined) return undefined;
  try {
    (createRequire(import.meta.url)('node:tls') as typeof import('node:tls')).createSecureContext({ cert, key, ca });
  } catch (error) {
    throw new MillraceError('BAD_TLS', `Cannot use the TLS certificate and key: ${errorMessage(error)}.`, {
      hint: "The key must be the certificate's own, and have no passphrase.",
    });
  }
  return { cert, key, ca };
}
