import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { loadOptional, setProgramFolder } from './optional.js';
import { createTempFolder } from './temp-folder.js';

test("a missing client gives the command, and is found once it is in the program's folder", async () => {
  const folder = createTempFolder('test');
  onTestFinished(folder.remove);
  const install = (name, code) => {
    mkdirSync(join(folder.path, 'node_modules', name), { recursive: true });
    writeFileSync(join(folder.path, 'node_modules', name, 'index.js'), code);
  };
  install('broken-client', "require('its-dependency');");
  setProgramFolder(folder.path);
  await expect(loadOptional('some-client', 'someSink')).rejects.toMatchObject({
    code: 'PACKAGE_MISSING',
    hint: expect.stringContaining("'npm install some-client'"),
  });
  install('some-client', "Object.assign(exports, { ['hid' + 'den']: 1 });");
  expect(await loadOptional('some-client', 'someSink')).toMatchObject({ hidden: 1 });
  await expect(loadOptional('broken-client', 'someSink')).rejects.toThrow(/failed to load.*its-dependency/);
});
