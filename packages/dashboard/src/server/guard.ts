// The one check in front of every HTTP route.
import type { IncomingMessage } from 'node:http';
import { bearsSecret, currentSecurity, isLoopback } from '@millrace/common';

export interface Refusal {
  readonly status: number;
  readonly message: string;
}

const HEALTH = /^\/(health|ready)z?$/;
/** The page and its files, which hold no data. It must load before it can ask for the secret. */
const SHELL = /^\/((assets\/)?\w[\w.-]*\.(html|js|css|svg|ico))?$/;
/** What a form on another site can send without asking first. */
const FORM_TYPE = /^\s*(text\/plain|application\/x-www-form-urlencoded|multipart\/form-data)/i;

/** Says why a request must not be served, or nothing if it may. Call it before routing, and before reading a body. */
export function guardRequest(request: IncomingMessage): Refusal | undefined {
  const path = (request.url ?? '').split('?', 1)[0] as string;
  const reads = request.method === 'GET' || request.method === 'HEAD';
  if (reads && (HEALTH.test(path) || SHELL.test(path))) return undefined;

  const { secret } = currentSecurity();
  if (secret === undefined) return refuseOtherSites(request, reads);
  // A browser never adds a bearer token by itself, so no other site can borrow it.
  const { authorization } = request.headers;
  if (bearsSecret(authorization, secret)) return undefined;
  const problem = authorization === undefined ? 'This needs the secret.' : 'The secret is wrong.';
  return { status: 401, message: `${problem} Send it in the header 'Authorization: Bearer <secret>'.` };
}

/** With no secret the port is on loopback, where the only stranger is a web page in the user's own browser. */
function refuseOtherSites({ headers }: IncomingMessage, reads: boolean): Refusal | undefined {
  const host = (headers.host ?? 'localhost').toLowerCase();
  // A site that points its own name at 127.0.0.1 is of the same origin, as far as the browser knows.
  if (!isLoopback(host.replace(/:\d+$/, '').replace(/^\[(.*)\]$/, '$1'))) {
    return { status: 403, message: 'Without a secret, this server answers only as localhost or a loopback address.' };
  }
  const { origin, 'sec-fetch-site': site = 'none' } = headers;
  const foreignOrigin = origin !== undefined && origin !== `http://${host}` && origin !== `https://${host}`;
  if (foreignOrigin || (site !== 'none' && site !== 'same-origin')) {
    return { status: 403, message: 'Requests from pages of other sites are refused.' };
  }
  // Old browsers post forms with neither header. curl labels any body as a form, so it is let through.
  const unvouchedBrowser = origin === undefined && headers['user-agent']?.startsWith('Mozilla/');
  if (!reads && unvouchedBrowser && FORM_TYPE.test(headers['content-type'] ?? '')) {
    return { status: 415, message: "Forms are refused. Send 'Content-Type: application/json'." };
  }
  return undefined;
}
