import { connectorKernels } from '@millrace/connectors';
import { dataflowKernels } from '@millrace/dataflow';
import { provideModule, provideModuleLoader } from '@millrace/serde';
import { streamingKernels } from '@millrace/streaming';
import * as millrace from './public.js';

/** Lets the engine's own functions travel by reference. Every thread that sends or loads closures calls it first. */
export function provideEngine(): void {
  provideModule('millrace', millrace);
  provideModule('millrace:dataflow', dataflowKernels);
  provideModule('millrace:streaming', streamingKernels);
  provideModule('millrace:connectors', connectorKernels);
  provideModuleLoader('millrace/testing', () => import('./testing/index.js'));
}
