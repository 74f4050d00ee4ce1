// Writes docs/configuration.md from the table of settings. With `--check`, it fails if the page is out of date.
import { readFileSync, writeFileSync } from 'node:fs';
import { SETTINGS } from '../packages/common/src/index.js';

const PAGE = new URL('../docs/configuration.md', import.meta.url);

const rows = Object.entries(SETTINGS)
  .sort(([a], [b]) => (a < b ? -1 : 1))
  .map(
    ([key, { fallback, meaning }]) =>
      `| \`${key}\` | ${fallback === undefined ? '' : `\`${fallback}\``} | ${meaning} |`,
  );

const text = `# Configuration

<!-- Generated from packages/common/src/config by \`npm run docs\`. -->

Give a setting as \`conf\` in code, as \`--conf key=value\`, or in a \`--properties-file\`. Code overrides flags, and flags
override the file.

- Keys are Spark's, and the \`spark.\` prefix is accepted. One that means something only on the JVM gives a warning.
- A near miss of a known key is an error that names the right one. Other keys are the program's own, in \`context.conf\`.
- A duration is milliseconds, or text such as \`500ms\`, \`10s\`, \`5m\`, \`1h\` or \`7d\`. A size has a unit: \`64k\`, \`512m\`, \`2g\`.

| Key | Default | Meaning |
| --- | --- | --- |
${rows.join('\n')}
`;

if (!process.argv.includes('--check')) {
  writeFileSync(PAGE, text);
} else if (readFileSync(PAGE, 'utf8') !== text) {
  console.error('docs/configuration.md is out of date. Run `npm run docs`.');
  process.exitCode = 1;
}
