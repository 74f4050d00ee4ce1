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
  Start those with a word that no key below starts with, so that no later setting can clash with them.
- A duration is milliseconds, or text such as \`500ms\`, \`10s\`, \`5m\`, \`1h\` or \`7d\`. A size has a unit: \`64k\`, \`512m\`, \`2g\`.

| Key | Default | Meaning |
| --- | --- | --- |
${rows.join('\n')}

## Properties files

A properties file holds \`key value\`, \`key=value\` or \`key: value\` lines, in UTF-8 or UTF-16, up to 1 MiB. A line that
starts with \`#\` or \`!\` is a comment, and one that ends in a backslash continues. The escapes are \`\\uXXXX\` and a backslash
before \`\\\`, \`:\`, \`=\`, \`#\`, \`!\` or a space. Other backslashes stay, so Windows paths need no doubling.
Quotes are part of the value, as in Spark.
`;

if (!process.argv.includes('--check')) {
  writeFileSync(PAGE, text);
} else if (readFileSync(PAGE, 'utf8') !== text) {
  console.error('docs/configuration.md is out of date. Run `npm run docs`.');
  process.exitCode = 1;
}
