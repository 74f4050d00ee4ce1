import { setTimeout as sleep } from 'node:timers/promises';
import { errorCode, errorMessage, loadOptional, MillraceError } from '@millrace/common';
import { Receiver, type ReceiverOptions } from '@millrace/streaming';
import type { IClientOptions, IConnackPacket, MqttClient } from 'mqtt';
import { Inbox } from './inbox.js';
import type { MqttMessage, MqttSettings } from './settings.js';

/** During a stop, how long the broker has to take the last acknowledgements and hang up. */
const LINGER_MS = 2000;
/** Refusals that trying again cannot mend, by their codes in MQTT 3.1.1 and 5. */
const REFUSAL_HINTS: readonly (readonly [readonly number[], string])[] = [
  [[4, 5, 134, 135, 138, 140], "Check the user name, the password and the broker's access rules."],
  [[1, 132], "For a broker that speaks only MQTT 3.1.1, set protocol: '3.1.1'."],
  [[2, 133], 'Choose another clientId.'],
];

/** Its position is the client id of a session that the broker should still have. */
export class MqttReceiver extends Receiver<MqttMessage, string> {
  private readonly settings: MqttSettings;
  private connection: { readonly client: MqttClient; readonly inbox: Inbox } | undefined;

  constructor(settings: MqttSettings, options: ReceiverOptions) {
    super(options);
    this.settings = settings;
  }

  async onStart(signal: AbortSignal): Promise<void> {
    const { url, label, maxInFlight } = this.settings;
    const mqtt = await loadOptional<typeof import('mqtt')>('mqtt', 'mqttSource').catch((error) =>
      this.stop('Its client cannot be loaded.', error),
    );
    if (!mqtt || signal.aborted) return;
    const client = mqtt.connect(url, clientOptions(this.settings));
    // A late event of this connection must not end the next.
    const reconnect = (reason: string): void => {
      if (!signal.aborted) this.restart(`Cannot read from ${label}: ${reason}. Connecting again.`);
    };
    const inbox = new Inbox(
      client,
      maxInFlight,
      (messages) => this.store(messages),
      (error) => reconnect(errorMessage(error)),
    );
    this.connection = { client, inbox };
    client.on('connect', (connack) => this.subscribe(client, connack).catch((error) => reconnect(errorMessage(error))));
    client.on('close', () => reconnect('the connection closed'));
    client.on('disconnect', ({ reasonCode = 0 }) =>
      reconnect(`the broker hung up (${mqtt.ReasonCodes[reasonCode as keyof typeof mqtt.ReasonCodes] ?? reasonCode})`),
    );
    client.on('error', (error) => {
      const code = 'code' in error ? error.code : undefined;
      const hint = REFUSAL_HINTS.find(([codes]) => codes.some((known) => known === code))?.[1];
      if (hint) this.refused(`${label} refused the connection: ${error.message}.`, hint);
      else if (/CERT|SELF_SIGNED|SIGNATURE/.test(errorCode(error) ?? ''))
        this.refused(`The certificate of ${label} is not trusted: ${error.message}.`, 'Give its authority as tls.ca.');
      else reconnect(error.message || String(code));
    });
  }

  /** Acknowledges all that was stored, so that a graceful stop repeats nothing. */
  override async onStop(): Promise<void> {
    if (!this.connection) return;
    const { client, inbox } = this.connection;
    this.connection = undefined;
    await inbox.close();
    await Promise.race([client.endAsync(!client.connected), sleep(LINGER_MS, undefined, { ref: false })]);
    client.stream.destroy();
  }

  private async subscribe(client: MqttClient, { sessionPresent }: IConnackPacket): Promise<void> {
    const { label, clientId, topics, protocol } = this.settings;
    if (!sessionPresent && this.position === clientId) {
      this.reportError(`${label} no longer has the session '${clientId}'. Any messages that it held for it are lost.`);
    }
    // Retained messages come with a new subscription only, not again at each connection.
    const options = { qos: 1, ...(protocol === '5' && { rh: 1 }) } as const;
    const granted = await new Promise<readonly unknown[]>((resolve, reject) => {
      client.subscribe([...topics], options, (error, _, suback) => (suback ? resolve(suback.granted) : reject(error)));
    });
    const denied = topics.find((_, at) => granted[at] !== 1);
    if (denied === undefined) await this.store([], { position: clientId });
    else
      this.refused(
        `${label} does not grant '${denied}' at QoS 1.`,
        "Check the broker's access rules and its highest QoS.",
      );
  }

  private refused(message: string, hint: string): void {
    this.stop(message, new MillraceError('MQTT_REFUSED', message, { hint }));
  }
}

function clientOptions(settings: MqttSettings): IClientOptions {
  const { clientId, username, password, protocol, sessionExpirySeconds, maxInFlight, tls } = settings;
  return {
    ...tls,
    clientId,
    username,
    password,
    clean: false,
    // The engine restarts the receiver, once all that this connection stored is safe.
    reconnectPeriod: 0,
    resubscribe: false,
    connectTimeout: 10_000,
    keepalive: 30,
    protocolVersion: protocol === '5' ? 5 : 4,
    properties: { sessionExpiryInterval: sessionExpirySeconds, receiveMaximum: maxInFlight },
  };
}
