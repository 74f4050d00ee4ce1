import { createHash, createHmac, pbkdf2, randomBytes } from 'node:crypto';
import { promisify } from 'node:util';
import { MillraceError } from '@millrace/common';
import type { Request } from './wire.js';

export const MECHANISMS = ['PLAIN', 'SCRAM-SHA-256', 'SCRAM-SHA-512'] as const;

export interface Credentials {
  readonly mechanism: (typeof MECHANISMS)[number];
  readonly username: string;
  readonly password: string;
}

type Send = <Answer>(request: Request<Answer>) => Promise<Answer>;

/** Kafka's own bounds. A server that asks for fewer makes the password cheap to guess. */
const SCRAM_ITERATIONS = { min: 4096, max: 16_384 };

/** Logs in on a new connection. No error quotes what was sent. */
export async function logIn(send: Send, credentials: Credentials, broker: string): Promise<void> {
  const { mechanism, username, password } = credentials;
  const refuse = (why: string): never => {
    const message = `The ${mechanism} login of '${username}' at the Kafka broker ${broker} failed: ${why}.`;
    throw new MillraceError('KAFKA_AUTHENTICATION', message, { hint: 'Check the sasl option and the port.' });
  };
  await send({
    name: 'SaslHandshake',
    key: 17,
    versions: [1],
    write: (out) => out.string(mechanism),
    read(answer) {
      if (answer.int16() !== 0) refuse(`it offers ${answer.array(() => answer.string()).join(', ') || 'no SASL'}`);
    },
  });
  const exchange = (text: string): Promise<string> =>
    send({
      name: 'SaslAuthenticate',
      key: 36,
      versions: [0],
      write: (out) => out.bytes(Buffer.from(text)),
      read(answer) {
        if (answer.int16() !== 0) refuse('the user name or the password is wrong');
        answer.string();
        return answer.bytes().toString();
      },
    });
  if (mechanism === 'PLAIN') await exchange(`\0${username}\0${password}`);
  else await scram(exchange, credentials, refuse);
}

/** RFC 5802, without channel binding. Like Kafka, it does not normalise the password. */
async function scram(
  exchange: (text: string) => Promise<string>,
  { mechanism, username, password }: Credentials,
  refuse: (why: string) => never,
): Promise<void> {
  const [digest, size] = mechanism === 'SCRAM-SHA-256' ? ['sha256', 32] : ['sha512', 64];
  const hmac = (key: Buffer, text: string): Buffer => createHmac(digest, key).update(text).digest();
  const nonce = randomBytes(18).toString('hex');
  const first = `n=${username.replaceAll('=', '=3D').replaceAll(',', '=2C')},r=${nonce}`;
  const challenge = await exchange(`n,,${first}`);
  const [, joint = '', salt = '', rounds] = /^r=([^,]+),s=([^,]+),i=(\d+)/.exec(challenge) ?? [];
  const iterations = Number(rounds);
  if (!joint.startsWith(nonce) || !(iterations >= SCRAM_ITERATIONS.min && iterations <= SCRAM_ITERATIONS.max))
    refuse('its challenge is not valid');

  const salted = await promisify(pbkdf2)(password, Buffer.from(salt, 'base64'), iterations, size, digest);
  const clientKey = hmac(salted, 'Client Key');
  const last = `c=biws,r=${joint}`;
  const transcript = `${first},${challenge},${last}`;
  const signature = hmac(createHash(digest).update(clientKey).digest(), transcript);
  const proof = Buffer.from(clientKey.map((byte, at) => byte ^ signature.readUInt8(at)));
  const verdict = await exchange(`${last},p=${proof.toString('base64')}`);
  if (verdict.split(',')[0] !== `v=${hmac(hmac(salted, 'Server Key'), transcript).toString('base64')}`)
    refuse('it could not prove that it knows the password');
}
