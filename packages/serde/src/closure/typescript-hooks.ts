import { readFile } from 'node:fs/promises';
import type { LoadHook, ResolveHook } from 'node:module';
import { dirname } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { build } from 'esbuild';

const COMMON_JS_NAMES = `import { createRequire as __createRequire } from 'node:module'; const require = __createRequire(import.meta.url);`;

/** Resolves as the bundler would: `./a.js` for `a.ts`, no extension, a folder, or `paths` in tsconfig.json. */
async function resolveLikeBundler(specifier: string, parentUrl: string): Promise<string | undefined> {
  let found: string | undefined;
  await build({
    stdin: { contents: `import ${JSON.stringify(specifier)}`, resolveDir: dirname(fileURLToPath(parentUrl)) },
    bundle: true,
    write: false,
    platform: 'node',
    logLevel: 'silent',
    plugins: [
      {
        name: 'find',
        setup: (bundler) =>
          bundler.onLoad({ filter: /./ }, ({ path }) => {
            found = pathToFileURL(path).href;
            return { contents: '' };
          }),
      },
    ],
  }).catch(() => undefined);
  return found;
}

export const resolve: ResolveHook = async (specifier, context, next) => {
  try {
    return await next(specifier, context);
  } catch (error) {
    const url = context.parentURL?.startsWith('file:') && (await resolveLikeBundler(specifier, context.parentURL));
    if (!url) throw error;
    return { url, shortCircuit: true };
  }
};

export const load: LoadHook = async (url, context, next) => {
  const isBareJson = url.endsWith('.json') && context.importAttributes.type === undefined;
  if (!url.startsWith('file:') || !(isBareJson || /\.([cm]?ts|[jt]sx)$/.test(url))) return next(url, context);
  const file = fileURLToPath(url);
  const usesRequire = /\brequire\(/.test(await readFile(file, 'utf8'));
  const { outputFiles } = await build({
    entryPoints: [file],
    outdir: dirname(file),
    write: false,
    format: 'esm',
    platform: 'node',
    target: `node${process.versions.node}`,
    sourcemap: 'inline',
    logLevel: 'silent',
    banner: { js: usesRequire ? COMMON_JS_NAMES : '' },
    define: { __dirname: JSON.stringify(dirname(file)), __filename: JSON.stringify(file) },
  });
  return { format: 'module', source: outputFiles[0]?.text ?? '', shortCircuit: true };
};
