export { MqttReceiver } from './mqtt-receiver.js';
