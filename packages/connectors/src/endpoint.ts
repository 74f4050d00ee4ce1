// The addresses of outside services, which may hold secrets.
import { unescape as percentDecode } from 'node:querystring';
import { MillraceError } from '@millrace/common';

/** Certificates and keys are PEM text. */
export interface TlsOptions {
  /** The authorities to trust, in place of Node's. */
  readonly ca?: string | undefined;
  readonly cert?: string | undefined;
  readonly key?: string | undefined;
  readonly rejectUnauthorized?: boolean | undefined;
}

/** The error does not quote the text, since a password may be anywhere in one that does not parse. */
export function parseEndpoint(url: string, connector: string, schemes: readonly string[]): URL {
  const parsed = typeof url === 'string' && URL.canParse(url) ? new URL(url) : undefined;
  // An unescaped / ? or # in a password can pass for the end of the host.
  const cutShort = parsed?.port && !parsed.username && /^[^:]*:\/\/[^/?#]*[/?#][^/?#=]*@[^/?#]+[:/]/.test(url);
  if (parsed && !cutShort && schemes.includes(parsed.protocol.slice(0, -1))) return parsed;
  const starts = schemes.map((scheme) => `${scheme}://`).join(' or ');
  throw new MillraceError('BAD_ARGUMENT', `${connector} needs a valid URL that starts with ${starts}.`, {
    hint: 'Characters such as @ / ? # in a password must be percent-encoded, as by encodeURIComponent.',
  });
}

/** For messages: without the user, the password and the query. */
export const endpointLabel = ({ protocol, host, pathname }: URL): string => `${protocol}//${host}${pathname}`;

/** Removes the user and the password from `url`, and returns them decoded. */
export function takeCredentials(url: URL): { username: string; password: string } | undefined {
  if (!url.username && !url.password) return undefined;
  const credentials = { username: percentDecode(url.username), password: percentDecode(url.password) };
  url.username = '';
  url.password = '';
  return credentials;
}
