import { createRequire } from 'node:module';
import { isIPv4 } from 'node:net';
import { getEnvironmentData, setEnvironmentData } from 'node:worker_threads';
import { MillraceError } from './errors.js';
import { readSecurity, type Security, type SecurityFlags } from './secret-sources.js';

export type { Security, SecurityFlags };

// As environment data, it is shared by every copy of the package, and passes to threads but not to child processes.
const SECURITY = 'millrace.security';
const stored = (): Security | undefined => getEnvironmentData(SECURITY) as Security | undefined;

/** What guards this process's ports and what it presents to others. Unless it was set, the environment gives it. */
export function currentSecurity(): Security {
  const security = stored() ?? readSecurity({}, process.env);
  setSecurity(security);
  return security;
}

/** The secret, if this process has read one. It never throws, and so is safe to call while reporting an error. */
export function knownSecret(): string | undefined {
  return stored()?.secret;
}

export function setSecurity(security: Security): void {
  setEnvironmentData(SECURITY, security);
}

/** Applies a command's flags, over the environment. */
export function configureSecurity(flags: SecurityFlags): void {
  setSecurity(readSecurity(flags, process.env));
}

/** Whether an `authorization` header holds the secret. The time taken tells nothing of the secret, nor of its length. */
export function bearsSecret(authorization: string | undefined, secret: string): boolean {
  const { createHash, timingSafeEqual } = createRequire(import.meta.url)('node:crypto') as typeof import('node:crypto');
  const digest = (text: string): Buffer => createHash('sha256').update(text).digest();
  return timingSafeEqual(digest(/^bearer +(.*)$/i.exec(authorization ?? '')?.[1] ?? ''), digest(secret));
}

export function isLoopback(host: string): boolean {
  return host === 'localhost' || host === '::1' || (isIPv4(host) && host.startsWith('127.'));
}

/** Every server calls this before it listens. */
export function checkBind(host: string, { secret, tls }: Security = currentSecurity()): void {
  if (secret === undefined && !isLoopback(host)) {
    throw new MillraceError('NOT_LOOPBACK', `Refusing to listen on '${host}' without a secret.`, {
      hint: 'Millrace runs code for whoever can reach it. Set MILLRACE_SECRET or --secret-file, or use 127.0.0.1.',
    });
  }
  if (tls && tls.cert === undefined) {
    throw new MillraceError('BAD_TLS', 'TLS is on, and this process has a port but no certificate for it.', {
      hint: 'Give --tls-cert and --tls-key, or set MILLRACE_TLS_CERT and MILLRACE_TLS_KEY.',
    });
  }
}
