import { backoffMs, errorCode, errorMessage, formatDuration, MIB, MillraceError, systemClock } from '@millrace/common';
import { Receiver, type ReceiverOptions } from '@millrace/streaming';
import { EventParser, type FeedParser, JsonLinesParser } from './feed-parser.js';

export interface HttpSettings {
  readonly url: string;
  readonly label: string;
  readonly format: 'sse' | 'jsonl';
  readonly headers: Readonly<Record<string, string>>;
  readonly idleTimeoutMs: number;
  readonly onBadRecord: 'fail' | 'skip';
}

const FIRST_DELAY_MS = 100;
const MAX_DELAY_MS = 30_000;
/** The longest wait that a server can ask for. */
const MAX_ASKED_DELAY_MS = 3_600_000;
/** Reading goes on while this much is being stored, so that small packets share a write. */
const MAX_UNSAFE_BYTES = MIB;

/** Its position is the id of the last event that is safe. */
export class HttpReceiver<T> extends Receiver<T, string> {
  private readonly settings: HttpSettings;
  /** Connections in a row that gave no record. */
  private fruitless = 0;
  private retryMs = 0;

  constructor(settings: HttpSettings, options: ReceiverOptions) {
    super(options);
    this.settings = settings;
  }

  async onStart(signal: AbortSignal): Promise<void> {
    const { label, idleTimeoutMs } = this.settings;
    const request = new AbortController();
    signal.addEventListener('abort', () => request.abort());
    // Only waits for the server are timed, not those for the stream to catch up.
    const timed = <R>(waiting: Promise<R>): Promise<R> => {
      const giveUp = () => request.abort(new Error(`nothing came for ${formatDuration(idleTimeoutMs)}`));
      return waiting.finally(systemClock.after(idleTimeoutMs, giveUp));
    };
    try {
      const response = await timed(fetch(this.settings.url, { headers: this.headers(), signal: request.signal }));
      const { status, headers, body } = response;
      if (status === 204) return this.stop(`${label} answered 204, which means that the feed has ended.`);
      if (status >= 500 || status === 408 || status === 429)
        return this.reconnect(`${label} answered ${status}.`, retryAfterMs(headers.get('retry-after')));
      this.check(response);
      const reader = body?.getReader();
      await this.read(async () => reader && (await timed(reader.read())).value);
      this.reconnect(`${label} ended its response.`);
    } catch (error) {
      if (signal.aborted) return;
      if (error instanceof MillraceError) return this.stop(error.message, error);
      const cause = (error as Error).cause ?? error;
      const message = `Cannot read from ${label}: ${errorMessage(cause) || errorCode(cause)}.`;
      const isFinal = /CERT|SELF_SIGNED|SIGNATURE|^bad port|^redirect count/.test(
        errorCode(cause) ?? errorMessage(cause),
      );
      if (isFinal) this.stop(message, new MillraceError('HTTP_REFUSED', message));
      else this.reconnect(message);
    }
  }

  private headers(): Record<string, string> {
    const { format, headers } = this.settings;
    const { position } = this;
    return {
      accept: format === 'sse' ? 'text/event-stream' : 'application/x-ndjson, application/jsonl, */*;q=0.5',
      'cache-control': 'no-cache',
      ...headers,
      // A header's characters are sent as single bytes, and the standard wants UTF-8.
      ...(position && { 'last-event-id': Buffer.from(position).toString('latin1') }),
    };
  }

  private check({ ok, status, headers }: Response): void {
    const { label, format } = this.settings;
    if (!ok) {
      const hint =
        status === 401 || status === 403 ? "Check the credentials in the source's headers." : 'Check the URL.';
      throw new MillraceError('HTTP_REFUSED', `${label} answered ${status}.`, { hint });
    }
    const type = headers.get('content-type')?.split(';')[0]?.trim().toLowerCase() ?? 'no content type';
    if ((type === 'text/event-stream') === (format === 'sse') && type !== 'text/html') return;
    throw new MillraceError('HTTP_REFUSED', `${label} sends ${type}, which is not the format '${format}'.`, {
      hint: "The format 'sse' reads server-sent events, and 'jsonl' reads one JSON value per line.",
    });
  }

  private async read(next: () => Promise<Uint8Array | undefined>): Promise<void> {
    const parser = this.parser();
    let position = parser.lastEventId;
    let stored: Promise<void> | undefined;
    let unsafeBytes = 0;
    for (let ended = false; !ended; ) {
      const bytes = await next();
      ended = bytes === undefined;
      try {
        if (bytes) parser.push(bytes);
        else parser.end();
      } finally {
        const records = parser.take() as T[];
        this.retryMs = parser.retryMs ?? this.retryMs;
        if (records.length > 0) this.fruitless = 0;
        if (records.length > 0 || parser.lastEventId !== position) {
          position = parser.lastEventId;
          stored = this.store(records, { position });
          stored.catch((error) => this.stop('Its records cannot be stored.', error));
        }
      }
      unsafeBytes += bytes?.length ?? 0;
      if (unsafeBytes < MAX_UNSAFE_BYTES) continue;
      await stored;
      unsafeBytes = 0;
    }
  }

  private parser(): FeedParser<unknown> {
    const { label, format } = this.settings;
    const onBadRecord = (error: MillraceError): void => {
      if (this.settings.onBadRecord === 'skip') this.reportError('A record was left out.', error);
      else
        throw new MillraceError(error.code, error.message, {
          hint: `${error.hint ?? ''} To pass over such records, set onBadRecord: 'skip'.`.trim(),
        });
    };
    const options = { source: label, maxLineBytes: this.maxLineBytes, onBadRecord };
    return format === 'sse' ? new EventParser(options, this.position) : new JsonLinesParser(options);
  }

  private reconnect(reason: string, askedMs = 0): void {
    const ownMs = backoffMs(++this.fruitless, FIRST_DELAY_MS, MAX_DELAY_MS);
    const delayMs = Math.min(Math.max(ownMs, this.retryMs, askedMs), MAX_ASKED_DELAY_MS);
    this.restart(`${reason} Connecting again.`, undefined, delayMs);
  }
}

/** The header holds seconds or a date. */
function retryAfterMs(header: string | null): number {
  if (header === null) return 0;
  return /^\d+$/.test(header) ? Number(header) * 1000 : Date.parse(header) - Date.now() || 0;
}
