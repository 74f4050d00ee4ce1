export { BUNDLE_FORMAT, type BundleLink, type BundleManifest } from './bundle-link.js';
export { loadClosure } from './decode.js';
export { serializeClosure } from './encode.js';
export { resolveReference } from './modules.js';
export { loadProgram } from './program.js';
export { provideModule, provideModuleLoader } from './provided.js';
export { referenceOf } from './references.js';
export { THIS_READER } from './surroundings.js';
export { childrenOf } from './syntax.js';
