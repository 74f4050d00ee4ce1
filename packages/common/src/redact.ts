// Hides what looks like a secret, in whatever is about to be shown or logged.
import { knownSecret } from './secret.js';

const HIDDEN = '[redacted]';
const SECRET_NAME =
  /secret|passw(or)?d|passphrase|token|credential|authorization|jaas|(api|access|account|private)[._-]?key|(^|[._-])(pass|pwd)$/i;
/** Greedy, since a password may itself hold an `@`. Repeats are bounded, so that no text takes long. */
const URL_PASSWORD = /(:\/\/[^\s/:@]{0,256}:)[^\s/]{1,1024}@/g;
/** As in query strings and connection strings. */
const ASSIGNMENT =
  /((?:secret|passw(?:or)?d|token|signature|[?&]sig|(?:api|access|account)[._-]?key)=)(?:"[^"]{0,1024}"|'[^']{0,1024}'|[^\s&;'"]+)/gi;

/** Text without the cluster's secret, the passwords of URLs, or the values of `password=` and its like. */
export function redact(text: string): string {
  const secret = knownSecret();
  return (secret ? text.replaceAll(secret, HIDDEN) : text)
    .replace(URL_PASSWORD, `$1${HIDDEN}@`)
    .replace(ASSIGNMENT, `$1${HIDDEN}`);
}

export function redactSettings(settings: Readonly<Record<string, string>>): Record<string, string> {
  return Object.fromEntries(
    Object.entries(settings).map(([key, value]) => [key, SECRET_NAME.test(key) ? HIDDEN : redact(value)]),
  );
}
