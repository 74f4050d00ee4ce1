export { stageRows } from './stage-rows.js';
