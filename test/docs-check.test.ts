// The manual's checks must catch each kind of mistake, and only that.
import { expect, test } from 'vitest';
import { readGrammar } from '../scripts/api/grammar.js';
import { checkCommands } from '../scripts/docs/commands.js';
import { checkLinks } from '../scripts/docs/links.js';
import { checkNames } from '../scripts/docs/names.js';
import { parsePage } from '../scripts/docs/pages.js';
import { checkSamples } from '../scripts/docs/samples.js';

const fenced = (language, text) => `\`\`\`${language}\n${text}\n\`\`\``;

const CASES = [
  ['# A `title`\n\n[Itself](#a-title), [a file](package.json)', undefined],
  ['[Gone](docs/gone.md)', 'there is no docs/gone.md'],
  ['[Itself](#nowhere)', 'no heading #nowhere'],
  ['| a |\n| - |\n| `task.maxFailure` |', 'no setting task.maxFailure'],
  ['`--supervize`', 'no flag --supervize'],
  ['`NO_SUCH_CODE`', 'nothing is called NO_SUCH_CODE'],
  ['`examples/gone.ts`', 'there is no examples/gone.ts'],
  ['`millrace logs ID [--tail]`', 'no flag --tail'],
  [
    fenced('sh', "A=$(cat a) millrace submit \\\n --conf speculation=true a.ts --own > b & # it's fine\nnpm test"),
    undefined,
  ],
  [fenced('sh', 'npm test && npx millrace start'), 'no command start'],
  [fenced('sh', 'docker compose exec master millrace worker --supervise'), 'worker has no flag --supervise'],
  [fenced('sh', 'millrace master --conf worker.patience=1s'), 'no setting worker.patience'],
  [fenced('sh', 'millrace master --conf worker.timeout=soon'), 'must be a duration'],
  [fenced('sh', 'npm run deploy'), 'no npm script deploy'],
  [fenced('sh', 'spark-submit a.ts'), 'not a known program'],
  [fenced('ts', "ssc.stream(fileSource('in')).print();"), undefined],
  [fenced('ts', "\nssc.stream(fileSource('in')).reduceByKey((a) => a);"), ':3: error TS'],
  [fenced('ts', "import { count } from 'millrace';\nsum;"), "Cannot find name 'sum'"],
  [fenced('ts', '// @ts-nocheck\nwrong;'), 'may not turn type checks off'],
  [fenced('js', 'wrong;'), 'mark this block as ts'],
  [fenced('', 'await wrong;'), 'mark this block as ts'],
  ['Not listed.', 'the README has no link'],
];

test('each planted mistake is reported at its page, and sound pages pass', async () => {
  const pages = CASES.map(([text], at) => parsePage(`${at}.md`, text));
  const links = pages.slice(0, -1).map(({ path }) => `[A page](${path})`);
  const all = [parsePage('README.md', links.join(' ')), ...pages];
  const problems = [
    ...checkLinks(all),
    ...checkNames(all),
    ...checkCommands(all, await readGrammar()),
    ...checkSamples(all),
  ];
  expect(pages.map(({ path }) => problems.filter((problem) => problem.startsWith(`${path}:`)))).toEqual(
    CASES.map(([, wanted]) => (wanted ? [expect.stringContaining(wanted)] : [])),
  );
  expect(problems).toHaveLength(CASES.filter(([, wanted]) => wanted).length);
});
