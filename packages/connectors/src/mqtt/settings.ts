import type { TlsOptions } from '../endpoint.js';

export interface MqttMessage {
  readonly topic: string;
  readonly payload: Buffer;
  /** Whether it is the topic's retained message, which was published before the subscription began. */
  readonly retain: boolean;
}

/** The options of `mqttSource`, checked and complete. */
export interface MqttSettings {
  /** Without a user or a password. */
  readonly url: string;
  readonly label: string;
  readonly topics: readonly string[];
  readonly clientId: string;
  readonly username: string | undefined;
  readonly password: string | undefined;
  readonly tls: TlsOptions | undefined;
  readonly protocol: '5' | '3.1.1';
  readonly sessionExpirySeconds: number;
  readonly maxInFlight: number;
}
