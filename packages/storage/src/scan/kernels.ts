import { KERNELS } from '../generated/kernels.js';

/** Of the words that the kernels work on. */
export const WORD_BYTES = 16;
/** Bytes are copied in this many at a time, which stay in the processor's nearest cache. */
export const BLOCK_BYTES = 16 * 1024;

type Kernel = (at: number, end: number) => number;

export interface Kernels extends Readonly<Record<'countLineFeeds' | 'foldCrc32' | 'foldCrc32c', Kernel>> {
  readonly bytes: Uint8Array;
}

/** Node's types leave it out. */
declare const WebAssembly: {
  Module: new (code: Uint8Array) => object;
  Instance: new (module: object) => { exports: Omit<Kernels, 'bytes'> & { memory: { buffer: ArrayBuffer } } };
};

let loaded: Kernels | false | undefined;

/** False where WebAssembly cannot run: with `--jitless`, without SIMD, or under a tight limit on address space. */
export function kernels(): Kernels | false {
  try {
    if (loaded !== undefined) return loaded;
    const { exports } = new WebAssembly.Instance(new WebAssembly.Module(Buffer.from(KERNELS, 'base64')));
    loaded = { ...exports, bytes: new Uint8Array(exports.memory.buffer) };
  } catch {
    loaded = false;
  }
  return loaded;
}
