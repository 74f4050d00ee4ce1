import { createTempFolder } from '@millrace/common';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Executor } from './executor.js';

const warn = vi.hoisted(() => vi.fn());
vi.mock('@millrace/common', async (original) => ({ ...(await original()), createLogger: () => ({ warn }) }));

test('an executor whose link to the driver breaks says why it ends', async () => {
  const scratch = createTempFolder('test');
  onTestFinished(scratch.remove);
  // With no cores it starts no thread.
  const options = {
    executorId: '0',
    workerId: 'w',
    cores: 0,
    memoryBytes: 2 ** 30,
    scratchDir: scratch.path,
    conf: {},
  };
  const link = { send() {}, close() {}, listen: ({ onClose }) => onClose(new Error('no route')) };

  await new Executor(options, new URL('file:///unused.js')).serveDriver(link, '');
  expect(warn).toHaveBeenCalledWith(expect.stringContaining('link to the driver broke: no route'));
});
