// Secrets and certificates for tests, and the list of what must be guarded.
import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { readdirSync, readFileSync } from 'node:fs';
import { request } from 'node:https';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { ROOT, tempDir } from './harness.js';

export const newSecret = () => randomBytes(24).toString('hex');

/** A new authority, and a certificate of it for `names`. Each field is a path. */
export function certificates(names = 'DNS:millrace') {
  const cwd = tempDir();
  const make = (name, ...more) => {
    const key = ['-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:P-256', '-nodes', '-keyout', `${name}.key`];
    const args = ['req', '-x509', ...key, '-out', `${name}.pem`, '-subj', `/CN=test ${name}`, ...more];
    execFileSync('openssl', args, { cwd, stdio: 'pipe' });
  };
  make('ca');
  make('node', '-CA', 'ca.pem', '-CAkey', 'ca.key', '-addext', `subjectAltName=${names}`);
  return { cert: join(cwd, 'node.pem'), key: join(cwd, 'node.key'), ca: join(cwd, 'ca.pem') };
}

export async function httpsCall(url, { method = 'GET', ca, secret = undefined }) {
  const headers = secret ? { authorization: `Bearer ${secret}` } : {};
  const [response] = await once(request(url, { method, headers, ca, servername: 'millrace' }).end(), 'response');
  return { status: response.statusCode, body: await text(response) };
}

/** Every method of every service in proto/, with its path on the wire. */
export function everyRpc() {
  return readdirSync(join(ROOT, 'proto')).flatMap((file) => {
    const source = readFileSync(join(ROOT, 'proto', file), 'utf8');
    const prefix = /^package ([\w.]+);/m.exec(source)[1];
    return [...source.matchAll(/^service (\w+) \{(.*?)^\}/gms)].flatMap(([, service, body]) =>
      [...body.matchAll(/^\s*rpc (\w+)/gm)].map(([, method]) => ({ service, path: `/${prefix}.${service}/${method}` })),
    );
  });
}

/** The content of every file under a folder that still exists when its turn comes, by path. */
export function contentsUnder(dir) {
  return readdirSync(dir, { recursive: true }).flatMap((name) => {
    try {
      return [[join(dir, name), readFileSync(join(dir, name), 'latin1')]];
    } catch (error) {
      if (error.code === 'EISDIR' || error.code === 'ENOENT') return [];
      throw error;
    }
  });
}

/** The TCP ports on which a process listens. Linux only. */
export function listeningPorts(pid) {
  const held = execFileSync('ls', ['-l', `/proc/${pid}/fd`], { encoding: 'utf8' });
  return readFileSync(`/proc/${pid}/net/tcp`, 'utf8')
    .split('\n')
    .map((line) => line.trim().split(/\s+/))
    .filter((fields) => fields[3] === '0A' && held.includes(`socket:[${fields[9]}]`))
    .map(([, local]) => Number.parseInt(local.split(':')[1], 16));
}
