import { dataflowKernels } from '@millrace/dataflow';
import { provideModule } from '@millrace/serde';
import * as millrace from './public.js';

/** Lets the engine's own functions travel by reference. Every thread that sends or loads closures calls it first. */
export function provideEngine(): void {
  provideModule('millrace', millrace);
  provideModule('millrace:dataflow', dataflowKernels);
}
