// Everything that `import ... from 'millrace'` offers. Each name here must hold for good.
export { type Duration, MillraceError } from '@millrace/common';
export { type Accumulator, type Broadcast, RDD, type ShuffleOptions, StorageLevel } from '@millrace/dataflow';
export { Context, type ContextOptions } from './context.js';
export { submittedFile } from './submitted-file.js';
