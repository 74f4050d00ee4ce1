import { checkChoice, checkOptionNames, type Duration, MillraceError, parseDuration } from '@millrace/common';
import type { Receiver, ReceiverOptions } from '@millrace/streaming';
import { endpointLabel, parseEndpoint, takeCredentials } from '../endpoint.js';
import type { ServerSentEvent } from './feed-parser.js';
import { HttpReceiver } from './http-receiver.js';

export interface HttpStreamSourceOptions extends ReceiverOptions {
  /** `sse`, the default, reads server-sent events. `jsonl` reads one JSON value per line. */
  readonly format?: 'sse' | 'jsonl' | undefined;
  readonly headers?: Readonly<Record<string, string>> | undefined;
  /** How long the server may send nothing, not even a comment, before it counts as gone. By default `2m`. */
  readonly idleTimeout?: Duration | undefined;
  /** `skip` reports and leaves out a record that is too long, not UTF-8 or not JSON. By default the stream fails. */
  readonly onBadRecord?: 'fail' | 'skip' | undefined;
}

/**
 * Follows a long-lived HTTP response, and connects again when it ends. Server-sent events resume after the last one
 * that is safe, by `Last-Event-ID`.
 *
 * @example ssc.stream(httpStreamSource('https://example.com/changes')).map(({ data }) => JSON.parse(data))
 */
export function httpStreamSource(
  url: string,
  options?: HttpStreamSourceOptions & { readonly format?: 'sse' | undefined },
): Receiver<ServerSentEvent>;
export function httpStreamSource<T = unknown>(
  url: string,
  options: HttpStreamSourceOptions & { readonly format: 'jsonl' },
): Receiver<T>;
export function httpStreamSource(url: string, options: HttpStreamSourceOptions = {}): Receiver<unknown> {
  const endpoint = parseEndpoint(url, 'httpStreamSource', ['http', 'https']);
  checkOptionNames(options, 'httpStreamSource', ['format', 'headers', 'idleTimeout', 'onBadRecord', 'storageLevel']);
  const user = takeCredentials(endpoint);
  const basic = user && {
    authorization: `Basic ${Buffer.from(`${user.username}:${user.password}`).toString('base64')}`,
  };
  const idleTimeoutMs = parseDuration(options.idleTimeout ?? '2m', 'httpStreamSource: idleTimeout');
  if (idleTimeoutMs === 0)
    throw new MillraceError('BAD_ARGUMENT', 'httpStreamSource: idleTimeout must be more than 0.');
  const settings = {
    ...{ url: endpoint.href, label: endpointLabel(endpoint), idleTimeoutMs },
    format: checkChoice(options.format, 'httpStreamSource: format', ['sse', 'jsonl']),
    headers: { ...basic, ...Object.fromEntries(Object.entries(options.headers ?? {}).map(checkHeader)) },
    onBadRecord: checkChoice(options.onBadRecord, 'httpStreamSource: onBadRecord', ['fail', 'skip']),
  };
  return new HttpReceiver(settings, options);
}

/** `fetch` would refuse it later, and quote its value. */
function checkHeader([name, value]: [string, string]): [string, string] {
  if (/^[\w!#$%&'*+.^`|~-]+$/.test(name) && typeof value === 'string' && /^[\t -~\x80-\xff]*$/.test(value))
    return [name.toLowerCase(), value];
  throw new MillraceError('BAD_ARGUMENT', `httpStreamSource: the header ${JSON.stringify(name)} is not valid.`, {
    hint: 'A name is one word, and a value is one line of Latin-1 text.',
  });
}
