import { checkChoice, checkOptionNames, type Duration, MillraceError, parseDuration } from '@millrace/common';
import { checkInteger } from '@millrace/dataflow';
import type { Receiver, ReceiverOptions } from '@millrace/streaming';
import { endpointLabel, parseEndpoint, type TlsOptions, takeCredentials } from '../endpoint.js';
import { MqttReceiver } from './mqtt-receiver.js';
import type { MqttMessage } from './settings.js';

export interface MqttSourceOptions extends ReceiverOptions {
  /** Topic filters, which may use `+` and `#`. */
  readonly topics: string | readonly string[];
  /** Names the session in which the broker keeps messages while the job is away. No other client may use it. */
  readonly clientId: string;
  /** By default, the URL's. */
  readonly username?: string | undefined;
  readonly password?: string | undefined;
  readonly tls?: TlsOptions | undefined;
  /** By default `5`. */
  readonly protocol?: '5' | '3.1.1' | undefined;
  /** How long an MQTT 5 broker keeps the session without a connection. By default a week. */
  readonly sessionExpiry?: Duration | undefined;
  /** The most messages that may await their acknowledgement. By default 4,096. */
  readonly maxInFlight?: number | undefined;
}

const OPTIONS = 'topics clientId username password tls protocol sessionExpiry maxInFlight storageLevel'.split(' ');
const WEEK_MS = 7 * 24 * 3_600_000;
const NEVER_EXPIRES = 2 ** 32 - 1;

/**
 * The messages of some MQTT topics, at least once: each is acknowledged only when it is stored.
 *
 * @example ssc.stream(mqttSource('mqtt://localhost', { topics: 'sensors/#', clientId: 'alerts' }))
 */
export function mqttSource(url: string, options: MqttSourceOptions): Receiver<MqttMessage> {
  const endpoint = parseEndpoint(url, 'mqttSource', ['mqtt', 'mqtts', 'ws', 'wss']);
  checkOptionNames(options, 'mqttSource', OPTIONS);
  const { clientId, tls } = options;
  const topics = [...new Set([options.topics].flat())];
  if (topics.length === 0 || !topics.every(isTopicFilter)) {
    throw new MillraceError(
      'BAD_ARGUMENT',
      `mqttSource: topics must be topic filters, not ${JSON.stringify(options.topics)}.`,
      {
        hint: "'+' stands for one whole level, and a last '#' for all that follow, as in 'sensors/+/heat/#'.",
      },
    );
  }
  if (typeof clientId !== 'string' || clientId === '') {
    throw new MillraceError('BAD_ARGUMENT', 'mqttSource needs a clientId.', {
      hint: 'The broker keeps messages under it while the job is away, so choose one that stays the same.',
    });
  }
  const inUrl = takeCredentials(endpoint);
  const expiryMs = parseDuration(options.sessionExpiry ?? WEEK_MS, 'mqttSource: sessionExpiry');
  const settings = {
    ...{ url: endpoint.href, label: endpointLabel(endpoint), topics, clientId, tls },
    username: options.username ?? inUrl?.username,
    password: options.password ?? (inUrl?.password || undefined),
    protocol: checkChoice(options.protocol, 'mqttSource: protocol', ['5', '3.1.1']),
    sessionExpirySeconds: Math.min(Math.ceil(expiryMs / 1000), NEVER_EXPIRES),
    maxInFlight: checkInteger(options.maxInFlight ?? 4096, 'mqttSource: maxInFlight', 1, 65_535),
  };
  return new MqttReceiver(settings, options);
}

function isTopicFilter(filter: unknown): boolean {
  if (typeof filter !== 'string' || filter === '' || filter.includes('\0')) return false;
  const levels = filter.split('/');
  return levels.every(
    (level, at) => !/[+#]/.test(level) || level === '+' || (level === '#' && at === levels.length - 1),
  );
}
