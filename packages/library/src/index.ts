export { hostProgram } from './host-program.js';
