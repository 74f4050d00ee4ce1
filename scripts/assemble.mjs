// Assembles the WebAssembly text into a module of source, so that the package needs no file beside its code.
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import loadWabt from 'wabt';

const source = new URL('../packages/storage/src/scan/kernels.wat', import.meta.url);
const folder = new URL('../packages/storage/src/generated/', import.meta.url);

const parsed = (await loadWabt()).parseWat('kernels.wat', readFileSync(source, 'utf8'), { simd: true });
parsed.validate();
const base64 = Buffer.from(parsed.toBinary({}).buffer).toString('base64');
mkdirSync(folder, { recursive: true });
writeFileSync(new URL('kernels.ts', folder), `// Made from scan/kernels.wat.\nexport const KERNELS = '${base64}';\n`);
