import { connectorKernels } from '@millrace/connectors';
import { dataflowKernels } from '@millrace/dataflow';
import { provideModule, provideModuleLoader } from '@millrace/serde';
import { streamingKernels } from '@millrace/streaming';
import * as millrace from './public.js';

/**
 * Lets the engine's own functions travel by reference. Every thread that sends or loads closures calls it first.
 *
 * A connector with a client of its own has two loaders, so that neither its code nor its client's types reach other
 * programs: `millrace/x` loads `./entries/x.js`, and `millrace:x` loads `@millrace/connectors/x/kernels`. The entry
 * provides both modules at once, for programs that import it without `submit`.
 */
export function provideEngine(): void {
  provideModule('millrace', millrace);
  provideModule('millrace:dataflow', dataflowKernels);
  provideModule('millrace:streaming', streamingKernels);
  provideModule('millrace:connectors', connectorKernels);
  provideModuleLoader('millrace/postgres', () => import('./entries/postgres.js'));
  provideModuleLoader('millrace:postgres', () => import('@millrace/connectors/postgres/kernels'));
  provideModuleLoader('millrace/mqtt', () => import('./entries/mqtt.js'));
  provideModuleLoader('millrace:mqtt', () => import('@millrace/connectors/mqtt/kernels'));
  provideModuleLoader('millrace/zeromq', () => import('./entries/zeromq.js'));
  provideModuleLoader('millrace:zeromq', () => import('@millrace/connectors/zeromq/kernels'));
  provideModuleLoader('millrace/testing', () => import('./testing/index.js'));
  provideModuleLoader('millrace/kafka', () => import('./entries/kafka.js'));
  provideModuleLoader('millrace:kafka', () => import('@millrace/connectors/kafka/kernels'));
}
