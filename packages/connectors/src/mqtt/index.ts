// Everything that `import ... from 'millrace/mqtt'` offers.
export type { TlsOptions } from '../endpoint.js';
export { type MqttSourceOptions, mqttSource } from './mqtt-source.js';
export type { MqttMessage } from './settings.js';
