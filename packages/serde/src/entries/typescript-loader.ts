// Module hooks for the task threads of a program that runs under tsx or vitest. They load the user's TypeScript modules.
export { load, resolve } from '../closure/typescript-hooks.js';
