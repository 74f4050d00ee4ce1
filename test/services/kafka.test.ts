// One broker and one Java client serve all the Kafka tests, since each takes seconds to start.
import { describe } from 'vitest';
import { kafka } from '../../scripts/services/kafka.js';
import { useService } from './harness.js';
import { compatibilityCases } from './kafka/compatibility-cases.js';
import { faultCases } from './kafka/fault-cases.js';
import { useJavaClient, useStreams } from './kafka/harness.js';
import { sinkCases } from './kafka/sink-cases.js';
import { sourceCases } from './kafka/source-cases.js';

const broker = useService(kafka);
const rig = { broker, java: useJavaClient(broker), stream: useStreams() };

describe('kafkaSource', () => sourceCases(rig));
describe('kafkaSink', () => sinkCases(rig));
describe('earlier releases', () => compatibilityCases(rig));
describe('whole jobs', () => faultCases(rig));
