// Turns the body of one response into records.
import { errorMessage, formatSize, MillraceError } from '@millrace/common';
import { LineBuffer } from '@millrace/storage';
import { parseJson } from '../json/parse.js';

const [LF, CR] = [0x0a, 0x0d];

export interface ServerSentEvent {
  /** The last id that the server gave, with this event or before it. Empty if there is none. */
  readonly id: string;
  /** `message`, unless the server names another type. */
  readonly event: string;
  readonly data: string;
}

export interface FeedOptions {
  /** Names the server in errors. */
  readonly source: string;
  readonly maxLineBytes: number;
  /** Told of each record that is left out. If it throws, the records before that one can still be taken. */
  readonly onBadRecord: (error: MillraceError) => void;
}

export abstract class FeedParser<T> {
  /** The id that the records so far end at. */
  lastEventId: string | undefined;
  /** How long the server asks its clients to wait before they connect again. */
  retryMs: number | undefined;
  protected records: T[] = [];
  protected readonly options: FeedOptions;
  readonly #lines: LineBuffer;

  constructor(options: FeedOptions) {
    this.options = options;
    this.#lines = new LineBuffer({ ...options, onRefused: (error) => this.refuse(error) });
  }

  /** Lines go through one at a time, so that a refusal falls in its place among them. */
  push(bytes: Uint8Array): void {
    let start = 0;
    for (let at = 0; at < bytes.length; at++) {
      if (bytes[at] !== LF && bytes[at] !== CR && at < bytes.length - 1) continue;
      this.#emit(this.#lines.push(bytes.subarray(start, at + 1)));
      start = at + 1;
    }
  }

  /** The server has ended its response in good order. */
  end(): void {
    this.#emit(this.#lines.end());
  }

  take(): T[] {
    return this.records.splice(0);
  }

  protected abstract line(text: string): void;

  protected refuse(error: MillraceError): void {
    this.options.onBadRecord(error);
  }

  #emit(line: Uint8Array | undefined): void {
    if (!line) return;
    const length = line.length - (line[line.length - 2] === CR ? 2 : 1);
    this.line(Buffer.from(line.buffer, line.byteOffset, length).toString());
  }
}

export class JsonLinesParser extends FeedParser<unknown> {
  protected line(text: string): void {
    if (text.trim() === '') return;
    try {
      this.records.push(parseJson(text));
    } catch (error) {
      this.refuse(
        new MillraceError('BAD_RECORD', `A line from ${this.options.source} is not JSON: ${errorMessage(error)}`),
      );
    }
  }
}

/** The event stream format of the HTML standard. An event counts, and so does its id, only at the blank line after it. */
export class EventParser extends FeedParser<ServerSentEvent> {
  #id: string;
  #event = '';
  #data: string[] = [];
  #bytes = 0;
  #spoilt = false;

  constructor(options: FeedOptions, lastEventId: string | undefined) {
    super(options);
    this.lastEventId = lastEventId;
    this.#id = lastEventId ?? '';
  }

  /** An unfinished event is dropped. The server sends it again. */
  override end(): void {}

  protected line(text: string): void {
    const colon = text.indexOf(':');
    const field = colon < 0 ? text : text.slice(0, colon);
    const value = colon < 0 ? '' : text.slice(colon + (text[colon + 1] === ' ' ? 2 : 1));
    if (text === '') this.#dispatch();
    else if (field === 'data') this.#addData(value);
    else if (field === 'event') this.#event = value;
    else if (field === 'id' && !value.includes('\0')) this.#id = value;
    else if (field === 'retry' && /^\d+$/.test(value)) this.retryMs = Number(value);
  }

  protected override refuse(error: MillraceError): void {
    if (this.#spoilt) return;
    this.#spoilt = true;
    this.#data = [];
    super.refuse(error);
  }

  #addData(value: string): void {
    if (this.#spoilt) return;
    const { source, maxLineBytes } = this.options;
    this.#bytes += Buffer.byteLength(value) + 1;
    this.#data.push(value);
    if (this.#bytes <= maxLineBytes) return;
    const message = `An event from ${source} is longer than ${formatSize(maxLineBytes)}.`;
    this.refuse(new MillraceError('LINE_TOO_LONG', message, { hint: 'Raise input.maxLineLength.' }));
  }

  #dispatch(): void {
    this.lastEventId = this.#id;
    if (this.#data.length > 0)
      this.records.push({ id: this.#id, event: this.#event || 'message', data: this.#data.join('\n') });
    this.#event = '';
    this.#data = [];
    this.#bytes = 0;
    this.#spoilt = false;
  }
}
