// `npm run docs:check` checks the README and docs/ against the build in dist/.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { readGrammar } from '../api/grammar.js';
import { ROOT } from '../api/page.js';
import { checkCommands } from './commands.js';
import { checkLinks } from './links.js';
import { checkNames } from './names.js';
import { parsePage } from './pages.js';
import { checkSamples } from './samples.js';

const paths = readdirSync(join(ROOT, 'docs'), { recursive: true, encoding: 'utf8' }).filter((name) =>
  name.endsWith('.md'),
);
const pages = ['README.md', ...paths.map((name) => `docs/${name}`)].map((path) =>
  parsePage(path, readFileSync(join(ROOT, path), 'utf8')),
);
const problems = [
  ...checkLinks(pages),
  ...checkNames(pages),
  ...checkCommands(pages, await readGrammar()),
  ...checkSamples(pages),
];
for (const problem of problems) console.error(problem);

const count = (language: string): number =>
  pages.flatMap(({ blocks }) => blocks).filter((block) => block.language === language).length;
console.log(
  `${pages.length} pages, ${count('ts')} TypeScript and ${count('sh')} shell samples: ${problems.length} problems.`,
);
process.exitCode = problems.length > 0 ? 1 : 0;
