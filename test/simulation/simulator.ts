// The entry of the bundle that build.ts makes. The files behind it work only inside that bundle.

export { simulateLarge } from './scale.js';
export { simulate } from './scenario.js';
