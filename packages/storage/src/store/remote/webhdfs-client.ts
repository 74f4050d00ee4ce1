// Single requests of the WebHDFS protocol.
import http, { type IncomingMessage } from 'node:http';
import https from 'node:https';
import { userInfo } from 'node:os';
import { text as readText } from 'node:stream/consumers';
import type { Address } from './address.js';
import { commonFault, Fault, type FaultKind } from './service.js';

const KINDS: Record<string, FaultKind> = {
  FileNotFoundException: 'missing',
  FileAlreadyExistsException: 'exists',
  AccessControlException: 'denied',
  SecurityException: 'denied',
  AuthorizationException: 'denied',
  DSQuotaExceededException: 'full',
  NSQuotaExceededException: 'full',
  StandbyException: 'transient',
  RetriableException: 'transient',
  SafeModeException: 'transient',
  ConnectException: 'transient',
  SocketTimeoutException: 'transient',
  EOFException: 'transient',
  BlockMissingException: 'transient',
  // What a NameNode that is starting, or that has no DataNode yet, throws.
  IOException: 'transient',
};

export interface Request {
  readonly method: 'GET' | 'PUT' | 'POST' | 'DELETE';
  readonly op: string;
  readonly key: string;
  readonly params?: Readonly<Record<string, string>>;
  readonly body?: Uint8Array;
}

function userName(): string {
  try {
    return process.env.HADOOP_USER_NAME || userInfo().username;
  } catch {
    // A container's user may have no name.
    return 'millrace';
  }
}

function fail(error: unknown): never {
  throw commonFault(error, undefined);
}

/** `fetch` would not do: a DataNode sends `100 Continue` unasked, which it takes for a broken answer. */
function exchange(url: string, method: string, signal: AbortSignal, body?: Uint8Array): Promise<IncomingMessage> {
  return new Promise<IncomingMessage>((resolve, reject) => {
    const headers = body ? { 'content-type': 'application/octet-stream' } : {};
    (url.startsWith('https:') ? https : http)
      .request(url, { method, signal, headers }, resolve)
      .on('error', reject)
      .end(body);
  }).catch(fail);
}

const textOf = (response: IncomingMessage): Promise<string> => readText(response).catch(fail);

function parsed<T>(text: string): T | undefined {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

/** Nearly every exception comes with status 403, so it is the name that counts. A bare 404 is not a missing file. */
async function refusal(response: IncomingMessage): Promise<Fault> {
  type Thrown = { RemoteException?: { exception: string; message?: string } };
  const thrown = parsed<Thrown>(await textOf(response))?.RemoteException;
  if (!thrown) return commonFault(undefined, response.statusCode, response.statusMessage || 'the request was refused');
  const { exception, message = '' } = thrown;
  if (exception === 'ParentNotDirectoryException' || message.includes('is not a directory'))
    return new Fault('missing', 'a part of the path is a file, where a folder is needed');
  const kind = KINDS[exception] ?? ((response.statusCode ?? 0) >= 500 ? 'transient' : 'other');
  return new Fault(kind, kind === 'missing' ? 'it does not exist' : `${exception}: ${message}`);
}

export class WebHdfsClient {
  readonly #base: string;
  readonly #user = userName();

  constructor({ scheme, authority }: Address) {
    const [protocol, port] = scheme === 'swebhdfs' ? ['https', 9871] : ['http', 9870];
    this.#base = `${protocol}://${authority}${/:\d+$/.test(authority) ? '' : `:${port}`}/webhdfs/v1`;
  }

  /** The NameNode sends a request for a file's bytes on to a DataNode. The caller must use up the answer's body. */
  async send({ method, op, key, params, body }: Request, signal: AbortSignal): Promise<IncomingMessage> {
    const query = Object.entries({ op, 'user.name': this.#user, ...params })
      .map(([name, value]) => `${name}=${encodeURIComponent(value)}`)
      .join('&');
    const url = `${this.#base}/${key.split('/').map(encodeURIComponent).join('/')}?${query}`;
    let response = await exchange(url, method, signal);
    const location = response.statusCode === 307 ? response.headers.location : undefined;
    if (location) {
      await textOf(response);
      response = await exchange(location, method, signal, body);
    }
    if ((response.statusCode ?? 0) >= 300) throw await refusal(response);
    if (location || !body) return response;
    response.destroy();
    throw new Fault('other', 'the server named no DataNode to write to');
  }

  /** For a request whose answer is empty. */
  async run(request: Request, signal: AbortSignal): Promise<void> {
    await textOf(await this.send(request, signal));
  }

  /** The one field of a JSON answer. */
  async ask<T>(request: Request, field: string, signal: AbortSignal): Promise<T> {
    const text = await textOf(await this.send(request, signal));
    const value = parsed<Record<string, T> | null>(text)?.[field];
    if (value === undefined) throw new Fault('other', 'the answer is not one of WebHDFS');
    return value;
  }
}
