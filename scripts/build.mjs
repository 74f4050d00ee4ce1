// Builds `dist/`. Each file in an `entries` folder becomes `dist/<name>.js`, and shared code becomes chunks beside
// them: a process starts by loading a handful of files, and any chunk finds an entry at `./<name>.js`.
// `--types` also writes the declarations.
import { execFileSync } from 'node:child_process';
import { chmodSync, existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { basename, dirname, join, relative } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';

const root = fileURLToPath(new URL('..', import.meta.url));
const dist = join(root, 'dist');
const manifest = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));

const entryPoints = readdirSync(join(root, 'packages'))
  .map((name) => join(root, 'packages', name, 'src/entries'))
  .filter((folder) => existsSync(folder))
  .flatMap((folder) => readdirSync(folder).map((file) => join(folder, file)))
  .filter((file) => !file.endsWith('.test.ts'))
  .map((file) => ({ in: file, out: basename(file, '.ts') }));

rmSync(dist, { recursive: true, force: true });
const { outputFiles } = await build({
  entryPoints,
  write: false,
  outdir: dist,
  bundle: true,
  splitting: true,
  format: 'esm',
  platform: 'node',
  target: 'node20.19',
  external: Object.keys({ ...manifest.dependencies, ...manifest.peerDependencies }),
  define: { MILLRACE_VERSION: JSON.stringify(manifest.version) },
  logLevel: 'warning',
});
mkdirSync(dist);
// esbuild turns every top-level const into a var, which V8 must then load and check in each turn of a hot loop.
for (const { path, text } of outputFiles)
  writeFileSync(path, text.replace(/^var (?=[A-Z][A-Z\d_]+ = |\[[A-Z])/gm, 'const '));

// The dashboard's pages, for a browser.
const web = join(root, 'packages/dashboard/src/web');
await build({
  entryPoints: ['app.tsx', 'styles/app.css', 'index.html', 'icon.svg'].map((file) => join(web, file)),
  entryNames: '[name]',
  outdir: join(dist, 'web'),
  loader: { '.html': 'copy', '.svg': 'copy' },
  bundle: true,
  minify: true,
  format: 'esm',
  target: 'es2023',
  banner: { js: licenceNotices(['preact', 'uplot']) },
  logLevel: 'warning',
});

const bin = join(root, manifest.bin.millrace);
if (existsSync(bin)) chmodSync(bin, 0o755);

if (process.argv.includes('--types')) writeDeclarations();

/** Bundled libraries ship inside this package, so their licences must too. */
function licenceNotices(names) {
  return names
    .map((name) => `/*! ${name}\n${readFileSync(join(root, 'node_modules', name, 'LICENSE'), 'utf8')}*/`)
    .join('\n');
}

/** The workspaces are private, so declarations must reach each other by relative path. */
function writeDeclarations() {
  execFileSync(join(root, 'node_modules/.bin/tsc'), ['-p', join(root, 'packages')], { stdio: 'inherit' });
  const types = join(dist, 'types');
  for (const name of readdirSync(types, { recursive: true }).filter((file) => file.endsWith('.d.ts'))) {
    const file = join(types, name);
    const text = readFileSync(file, 'utf8').replace(
      /(['"])@millrace\/([\w-]+)(?:\/([\w/-]+))?\1/g,
      (_, quote, pkg, sub) => {
        return `${quote}./${relative(dirname(file), join(types, pkg, 'src', `${sub ?? 'index'}.js`))}${quote}`;
      },
    );
    writeFileSync(file, hideConstructors(text, join(root, 'packages', name.replace(/\.d\.ts$/, '.ts'))));
  }
}

/** A class whose `@internal` constructor was stripped would seem to have a public one that takes nothing. */
function hideConstructors(declarations, sourceFile) {
  const hidden = readFileSync(sourceFile, 'utf8')
    .split(/^export (?:abstract )?class /m)
    .filter((body) => /\/\*\* @internal \*\/\s+constructor\(/.test(body))
    .map((body) => /^\w+/.exec(body)[0]);
  return declarations.replace(/^export declare (?:abstract )?class (\w+).*\{$/gm, (head, name) =>
    hidden.includes(name) ? `${head}\n    protected constructor();` : head,
  );
}
