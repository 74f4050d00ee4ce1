// Talks to the server that served the page, and keeps track of whether it answers.
import { useEffect, useState } from 'preact/hooks';
import type { ApiFailure } from '../api.js';

export type Connection =
  | { state: 'connecting' | 'live' }
  | { state: 'lost'; lastHeardAt: number | undefined }
  | { state: 'locked'; refused: boolean };

/** The server answered, and said no. */
export class Refusal extends Error {
  readonly status: number;

  constructor(status: number, { error }: Partial<ApiFailure>) {
    super(
      error?.message ? `${error.message} ${error.hint ?? ''}`.trim() : `The server answered with status ${status}.`,
    );
    this.status = status;
  }
}

/** In the tab's storage, which other sites cannot make the browser send, as they could a cookie. */
const SECRET_KEY = 'millrace.secret';
const TIMEOUT_MS = 8000;
const POLL_MS = 1000;

let connection: Connection = { state: 'connecting' };
let lastHeardAt: number | undefined;
let onChange: (connection: Connection) => void = () => {};

function enter(next: Connection): void {
  if (next.state === connection.state) return;
  connection = next;
  onChange(next);
}

/** For the page's frame, which is the one listener. */
export function useConnection(): Connection {
  const [current, setCurrent] = useState(connection);
  onChange = setCurrent;
  return current;
}

export function unlock(secret: string): void {
  // A header holds bytes, and `fetch` throws on any wider character.
  sessionStorage.setItem(SECRET_KEY, String.fromCharCode(...new TextEncoder().encode(secret.trim())));
  enter({ state: 'connecting' });
}

/** `route` is taken from the page's own folder, so that a proxy may serve the dashboard under any path. */
export async function request<T>(route: string, method: 'GET' | 'POST' = 'GET'): Promise<T> {
  const secret = sessionStorage.getItem(SECRET_KEY);
  const post = method === 'POST';
  let response: Response;
  let body: unknown;
  try {
    response = await fetch(`.${route}`, {
      method,
      headers: {
        ...(secret && { authorization: `Bearer ${secret}` }),
        ...(post && { 'content-type': 'application/json' }),
      },
      body: post ? '{}' : null,
      cache: 'no-store',
      signal: AbortSignal.timeout(TIMEOUT_MS),
    });
    // An answer that is not JSON comes from a proxy whose server is gone.
    body = response.status === 401 ? {} : await response.json();
  } catch (cause) {
    if (connection.state !== 'locked') enter({ state: 'lost', lastHeardAt });
    throw new Error('The server does not answer.', { cause });
  }
  // The answer to a request made with an earlier secret says nothing about the present one.
  if (secret === sessionStorage.getItem(SECRET_KEY)) {
    lastHeardAt = Date.now();
    enter(response.status === 401 ? { state: 'locked', refused: secret !== null } : { state: 'live' });
  }
  if (!response.ok) throw new Refusal(response.status, body as Partial<ApiFailure>);
  return body as T;
}

export interface Polled<T> {
  /** The last good answer. It stays through later failures. */
  value?: T;
  refusal?: Refusal;
}

/**
 * Calls `load` with its own last result, one call at a time, for as long as the component is shown. `pauseAfter`
 * gives the wait before the next call, or `'done'`. To load something else, give the component another `key`.
 */
export function usePoll<T>(
  load: (previous: T | undefined) => Promise<T>,
  pauseAfter: (value: T) => number | 'done' | undefined = () => undefined,
): Polled<T> {
  const [polled, setPolled] = useState<Polled<T>>({});
  useEffect(() => {
    let shown = true;
    let timer: number | undefined;
    let value: T | undefined;
    const poll = async () => {
      let pause: number | 'done' = POLL_MS;
      try {
        value = await load(value);
        if (shown) setPolled({ value });
        pause = pauseAfter(value) ?? POLL_MS;
      } catch (error) {
        if (shown && error instanceof Refusal) setPolled({ value, refusal: error });
      }
      if (shown && pause !== 'done') timer = window.setTimeout(poll, pause);
    };
    void poll();
    return () => {
      shown = false;
      clearTimeout(timer);
    };
  }, []);
  return polled;
}
