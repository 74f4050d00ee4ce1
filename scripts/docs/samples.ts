// Type-checks every TypeScript sample, as a module of its own, against the built declarations.
// One that imports nothing from 'millrace' is given all of its exports. test/docs-context declares the variables, types
// and modules that fragments take for granted. A sample that starts with `// name.ts` can be imported by that name.
import { spawnSync } from 'node:child_process';
import { cpSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '../api/page.js';
import { type Page, problemAt } from './pages.js';

const OTHER_LANGUAGES = ['', 'sh', 'yaml', 'json', 'sql', 'scala'];
const LOOKS_LIKE_CODE = /^\s*(import|const|await) |\) => /m;
const OPT_OUT = /@ts-|(:|\bas|<) ?any\b/;
const COMPILER_OPTIONS = {
  strict: true,
  noEmit: true,
  module: 'nodenext',
  target: 'es2023',
  lib: ['es2023'],
  types: ['node'],
  skipLibCheck: true,
};

function importAll(sample: string): string {
  if (sample.includes("from 'millrace';")) return 'export {};';
  const row = /^\| `millrace` \|.*/m.exec(readFileSync(join(ROOT, 'api/library.md'), 'utf8'))?.[0] ?? '';
  const isOwn = (name: string): boolean =>
    new RegExp(`\\b(const|let|class|function|interface|type) ${name}\\b`).test(sample);
  const names = row.match(/(?<=`)\w+(?=`)/g)?.slice(1) ?? [];
  return `import { ${names.filter((name) => !isOwn(name)).join(', ')} } from 'millrace';`;
}

export function checkSamples(pages: readonly Page[]): string[] {
  const problems: string[] = [];
  const origins = new Map<string, { page: Page; line: number }>();
  // Within the package, so that 'millrace' resolves through its exports as it does for a user.
  mkdirSync(join(ROOT, '.cache'), { recursive: true });
  const dir = mkdtempSync(join(ROOT, '.cache/samples-'));
  try {
    for (const page of pages) {
      const folder = page.path.replace(/\W/g, '-');
      for (const { language, text, line } of page.blocks) {
        if (language !== 'ts') {
          if (!OTHER_LANGUAGES.includes(language) || (language === '' && LOOKS_LIKE_CODE.test(text)))
            problems.push(problemAt(page, line, 'mark this block as ts, so that it is checked'));
          continue;
        }
        if (OPT_OUT.test(text)) problems.push(problemAt(page, line, 'a sample may not turn type checks off'));
        const file = join(folder, /^\/\/ ([\w.-]+\.ts)\b/.exec(text)?.[1] ?? `line-${line}.ts`);
        if (origins.has(file)) problems.push(problemAt(page, line, 'an earlier sample has this name'));
        cpSync(join(ROOT, 'test/docs-context/modules'), join(dir, folder), { recursive: true });
        writeFileSync(join(dir, file), `${text}\n${importAll(text)}\n`);
        origins.set(file, { page, line });
      }
    }
    const files = [...origins.keys(), join(ROOT, 'test/docs-context/globals.ts')];
    writeFileSync(join(dir, 'tsconfig.json'), JSON.stringify({ compilerOptions: COMPILER_OPTIONS, files }));
    const tsc = spawnSync(join(ROOT, 'node_modules/.bin/tsc'), ['--pretty', 'false'], { cwd: dir, encoding: 'utf8' });
    if (tsc.status === 0) return problems;
    const errors = `${tsc.stdout}${tsc.stderr}`.trim().split(/\n(?=\S)/);
    const placed = errors.map((error) => {
      const [, file = '', line, message = ''] = /^(.*?)\((\d+),\d+\): (.*)/s.exec(error) ?? [];
      const origin = origins.get(file);
      return origin ? problemAt(origin.page, origin.line + Number(line) - 1, message) : `tsc failed: ${error}`;
    });
    return [...problems, ...placed];
  } finally {
    rmSync(dir, { recursive: true, force: true });
  }
}
