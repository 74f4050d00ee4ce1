import * as mqtt from '@millrace/connectors/mqtt/index';
import * as kernels from '@millrace/connectors/mqtt/kernels';
import { provideModule } from '@millrace/serde';
import { provideEngine } from '../provide-engine.js';

export * from '@millrace/connectors/mqtt/index';

provideEngine();
provideModule('millrace/mqtt', mqtt);
provideModule('millrace:mqtt', kernels);
