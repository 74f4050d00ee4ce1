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

const CLOSING = /\){1,8}[.,:]?$/;
const LOOK_BACK_CHARS = 1024;

/** A value may itself end in `)`, so that is shown only where the text before it has a bracket to close. */
function hideValue(match: string, name: string, at: number, text: string): string {
  const before = text.slice(Math.max(0, at - LOOK_BACK_CHARS), at);
  const isInBrackets = before.split('(').length > before.split(')').length;
  return name + HIDDEN + ((isInBrackets && CLOSING.exec(match)?.[0]) || '');
}

/** Text without the cluster's secret, the passwords of URLs, or the values of `password=` and its like. */
export function redact(text: string): string {
  const secret = knownSecret();
  return (secret ? text.replaceAll(secret, HIDDEN) : text)
    .replace(URL_PASSWORD, `$1${HIDDEN}@`)
    .replace(ASSIGNMENT, hideValue);
}

export function redactSettings(settings: Readonly<Record<string, string>>): Record<string, string> {
  return Object.fromEntries(
    Object.entries(settings).map(([key, value]) => [key, SECRET_NAME.test(key) ? HIDDEN : redact(value)]),
  );
}
