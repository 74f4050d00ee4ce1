import { provideModule } from '@millrace/serde';
import { provideEngine } from '../provide-engine.js';
import * as testing from '../testing/index.js';

export * from '../testing/index.js';

provideEngine();
provideModule('millrace/testing', testing);
