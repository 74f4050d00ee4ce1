import * as postgres from '@millrace/connectors/postgres/index';
import * as kernels from '@millrace/connectors/postgres/kernels';
import { provideModule } from '@millrace/serde';
import { provideEngine } from '../provide-engine.js';

export * from '@millrace/connectors/postgres/index';

provideEngine();
provideModule('millrace/postgres', postgres);
provideModule('millrace:postgres', kernels);
