import * as zeromq from '@millrace/connectors/zeromq/index';
import * as kernels from '@millrace/connectors/zeromq/kernels';
import { provideModule } from '@millrace/serde';
import { provideEngine } from '../provide-engine.js';

export * from '@millrace/connectors/zeromq/index';

provideEngine();
provideModule('millrace/zeromq', zeromq);
provideModule('millrace:zeromq', kernels);
