import { workerData } from 'node:worker_threads';
import { serveThread, type ThreadSetup } from '@millrace/executor/thread';
import { hostProgram } from '../host-program.js';

const setup = workerData as ThreadSetup;
await hostProgram(setup);
serveThread(setup);
