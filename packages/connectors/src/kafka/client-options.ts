import { createSecureContext } from 'node:tls';
import {
  checkChoice,
  checkOptionNames,
  type Duration,
  errorMessage,
  MillraceError,
  parseDuration,
  parseTimeout,
} from '@millrace/common';
import type { ClusterSettings } from './protocol/cluster.js';
import type { Address } from './protocol/log-requests.js';
import { type Credentials, MECHANISMS } from './protocol/sasl.js';

/** As in `node:tls`. Certificates and keys are PEM contents, not paths. */
export interface KafkaTlsOptions {
  readonly ca?: string | Buffer | (string | Buffer)[];
  readonly cert?: string | Buffer;
  readonly key?: string | Buffer;
  readonly passphrase?: string;
  readonly servername?: string;
  readonly rejectUnauthorized?: boolean;
}

export interface KafkaClientOptions {
  /** Some of the cluster's brokers as `host:port`, in a list or with commas between them. */
  readonly brokers: string | readonly string[];
  readonly tls?: boolean | KafkaTlsOptions | undefined;
  readonly sasl?:
    | {
        readonly mechanism: Credentials['mechanism'] | Lowercase<Credentials['mechanism']>;
        readonly username: string;
        readonly password: string;
      }
    | undefined;
  /** For the brokers' logs and quotas. By default `millrace`. */
  readonly clientId?: string | undefined;
  /** How long a broker may stay silent. By default `30s`. */
  readonly timeout?: Duration | undefined;
  /** How long an outage is waited out. By default `2m`. */
  readonly retryFor?: Duration | undefined;
}

export const CLIENT_OPTIONS = ['brokers', 'tls', 'sasl', 'clientId', 'timeout', 'retryFor'];
const TLS_OPTIONS = ['ca', 'cert', 'key', 'passphrase', 'servername', 'rejectUnauthorized'];

export const badOption = (message: string): MillraceError => new MillraceError('BAD_ARGUMENT', message);

export function checkTopic(name: unknown, connector: string): string {
  if (typeof name === 'string' && /^(?!\.\.?$)[\w.-]{1,249}$/.test(name)) return name;
  throw badOption(
    `${connector}: '${String(name)}' cannot be a topic. Use up to 249 letters, digits, '_', '.' and '-'.`,
  );
}

export function checkText(text: unknown, what: string): string {
  if (typeof text === 'string' && text !== '') return text;
  throw badOption(`${what} must be a string that is not empty.`);
}

export function checkFlag(flag: unknown, what: string): boolean {
  if (typeof flag === 'boolean') return flag;
  throw badOption(`${what} must be true or false.`);
}

/** A wrong entry is not quoted: it may be a URL or a connection string with a password in it. */
function parseBrokers(given: unknown, connector: string): Address[] {
  const entries: unknown[] = typeof given === 'string' ? given.split(',') : Array.isArray(given) ? given : [];
  if (entries.length === 0 || given === '') throw badOption(`${connector} needs brokers, such as 'localhost:9092'.`);
  return entries.map((entry, index) => {
    const [, bracketed, name, port = '9092'] =
      /^(?:\[([\da-f:.]+)\]|([\w.-]+))(?::(\d+))?$/i.exec(typeof entry === 'string' ? entry.trim() : '') ?? [];
    const host = bracketed ?? name;
    if (host && Number(port) > 0 && Number(port) < 65_536) return { host, port: Number(port) };
    throw badOption(`${connector}: entry ${index + 1} of brokers is not of the form host:port.`);
  });
}

function parseTls(tls: KafkaClientOptions['tls'], connector: string): KafkaTlsOptions | undefined {
  if (tls === undefined || typeof tls === 'boolean') return tls ? {} : undefined;
  checkOptionNames(tls, `${connector}: tls`, TLS_OPTIONS);
  if ([tls.ca ?? []].flat().some((pem) => !String(pem).includes('-----BEGIN')))
    throw badOption(`${connector}: tls.ca must be the contents of a PEM file, not its path.`);
  try {
    createSecureContext(tls);
  } catch (error) {
    const why = error instanceof TypeError ? 'an option has the wrong type' : errorMessage(error);
    throw badOption(`${connector}: tls cannot be used: ${why}.`);
  }
  return { ...tls };
}

function parseSasl(sasl: KafkaClientOptions['sasl'], connector: string): Credentials | undefined {
  if (sasl === undefined) return undefined;
  if (typeof sasl !== 'object') throw badOption(`${connector}: sasl must be { mechanism, username, password }.`);
  checkOptionNames(sasl, `${connector}: sasl`, ['mechanism', 'username', 'password']);
  const mechanism = checkText(sasl.mechanism, `${connector}: sasl.mechanism`).toUpperCase();
  return {
    mechanism: checkChoice(mechanism as Credentials['mechanism'], `${connector}: sasl.mechanism`, MECHANISMS),
    username: checkText(sasl.username, `${connector}: sasl.username`),
    password: checkText(sasl.password, `${connector}: sasl.password`),
  };
}

export function clusterSettings(options: KafkaClientOptions, connector: string): ClusterSettings {
  const requestTimeoutMs = parseTimeout(options.timeout ?? '30s', `${connector}: timeout`);
  if (requestTimeoutMs < 1000) throw badOption(`${connector}: timeout must be at least 1s.`);
  return {
    brokers: parseBrokers(options.brokers, connector),
    tls: parseTls(options.tls, connector),
    sasl: parseSasl(options.sasl, connector),
    clientId: checkText(options.clientId ?? 'millrace', `${connector}: clientId`),
    requestTimeoutMs,
    retryForMs: parseDuration(options.retryFor ?? '2m', `${connector}: retryFor`),
  };
}
