import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { CLI, run, runMillrace, tempDir } from './harness.js';

/** It lends a command a terminal. */
const SCRIPT = '/usr/bin/script';

test.runIf(process.platform === 'linux' && existsSync(SCRIPT))(
  'a long job has a progress bar on a terminal only',
  async () => {
    const dir = tempDir({
      'job.ts': `
      import { setTimeout as sleep } from 'node:timers/promises';
      import { Context } from 'millrace';
      const context = new Context({ master: 'local[1]' });
      console.log('total', await context.parallelize([0, 2000], 2).mapAsync((ms) => sleep(ms, 1)).count());
    `,
    });
    const env = { ...process.env, TERM: 'xterm', NODE: process.execPath, CLI };
    const [terminal, pipe] = await Promise.all([
      run(SCRIPT, ['-qec', '"$NODE" "$CLI" submit job.ts', '/dev/null'], { cwd: dir, env }),
      runMillrace(['submit', join(dir, 'job.ts')]),
    ]);
    expect(terminal.stdout).toMatch(/count, stage 1 \[=+ +\] 1\/2 tasks, 1 running/);
    expect(terminal.stdout).toContain('\r\x1b[Ktotal');
    expect(pipe).toEqual({ code: 0, stdout: 'total 2\n', stderr: '' });
  },
);
