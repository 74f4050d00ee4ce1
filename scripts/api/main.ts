// `npm run api` writes the report of the public API, in api/, from the build in dist/. With `--check` it fails, and
// shows the difference, if the report is not the build's.
import { spawnSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createTempFolder, SETTINGS } from '@millrace/common';
import { environmentVariables, errorCodes } from './built-names.js';
import { commandOutputs, librarySections } from './declarations.js';
import { readGrammar } from './grammar.js';
import { askCluster, routeTable } from './http.js';
import { code, ROOT, table } from './page.js';

const NOTE = 'Written by `npm run api`. [Stability](../docs/stability.md) says what may change.';

const block = (lines: readonly string[]): string => ['```', ...lines, '```'].join('\n');

async function commands(): Promise<string> {
  const parts = (await readGrammar()).map(({ usage, flags }) => {
    const lines = flags.map(({ names, value, fallback }) =>
      [names.join(', '), value, fallback && `= ${fallback}`].filter(Boolean).join(' '),
    );
    return [usage, ...lines.sort()].join('\n  ');
  });
  return block([parts.sort().join('\n\n')]);
}

async function operationSections(scratch: string): Promise<string> {
  const settings = Object.entries(SETTINGS).map(([key, { fallback }]) => [code(key), code(fallback)]);
  const { answers, metrics } = await askCluster();
  const sections = {
    Commands: await commands(),
    'What `status --json` and `checkpoint inspect --json` print': commandOutputs(scratch),
    Settings: table(['Key', 'Default'], settings.sort()),
    'Environment variables': block(environmentVariables()),
    Routes: await routeTable(),
    'What routes answer': answers,
    Metrics: metrics,
    'Error codes': block(errorCodes()),
  };
  return Object.entries(sections)
    .map(([title, text]) => `## ${title}\n\n${text}`)
    .join('\n\n');
}

const { path: scratch } = createTempFolder('api');
const pages = {
  'library.md': `# Public API: the library\n\n${NOTE}\n\n${await librarySections(scratch)}\n`,
  'operations.md': `# Public API: commands, settings, routes and errors\n\n${NOTE}\n\n${await operationSections(scratch)}\n`,
};
const isCheck = process.argv.includes('--check');
for (const [name, text] of Object.entries(pages)) {
  const [kept, fresh] = [join(ROOT, 'api', name), join(scratch, name)];
  writeFileSync(isCheck ? fresh : kept, text);
  if (!isCheck || spawnSync('diff', ['-u', kept, fresh], { stdio: 'inherit' }).status === 0) continue;
  console.error(`api/${name} differs from the build. If docs/stability.md allows the change, run \`npm run api\`.`);
  process.exitCode = 1;
}
