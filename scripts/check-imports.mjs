// Fails when a package imports one that is not below it, or reaches into another by a relative path.
import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join, relative, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';

/** Top to bottom. Packages on one row never import each other. */
const LAYERS = [
  ['cli'],
  ['library'],
  ['dashboard'],
  ['connectors'],
  ['streaming'],
  ['driver', 'executor', 'cluster'],
  ['dataflow'],
  ['rpc', 'storage', 'serde'],
  ['common'],
];
const IMPORT = /(?:\bfrom\s+|\bimport\s*\(?\s*)'([^']+)'/g;

const packages = resolve(process.argv[2] ?? fileURLToPath(new URL('../packages', import.meta.url)));
const layerOf = (name) => LAYERS.findIndex((layer) => layer.includes(name));

function problemWith(owner, file, specifier) {
  if (specifier.startsWith('.')) {
    const leaves = relative(join(packages, owner), resolve(dirname(file), specifier)).startsWith('..');
    return leaves ? `leaves its package through '${specifier}'` : undefined;
  }
  const target = /^@millrace\/([\w-]+)/.exec(specifier)?.[1];
  if (target === undefined || layerOf(target) > layerOf(owner)) return undefined;
  return `imports ${target}, which is not below ${owner}`;
}

const problems = [];
for (const entry of readdirSync(packages, { withFileTypes: true }).filter((entry) => entry.isDirectory())) {
  const owner = entry.name;
  if (layerOf(owner) < 0) problems.push(`${owner} has no row in scripts/check-imports.mjs`);
  const source = join(packages, owner, 'src');
  for (const name of readdirSync(source, { recursive: true }).filter((file) => /\.tsx?$/.test(file))) {
    const file = join(source, name);
    for (const [, specifier] of readFileSync(file, 'utf8').matchAll(IMPORT)) {
      const problem = problemWith(owner, file, specifier);
      if (problem) problems.push(`${relative(packages, file)} ${problem}`);
    }
  }
}
for (const problem of problems) console.error(problem);
process.exitCode = problems.length > 0 ? 1 : 0;
