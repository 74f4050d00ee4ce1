// Bundles the engine's real source with the simulator, and with stand-ins for the few modules that touch the outside.
import { mkdirSync, readFileSync, rmSync } from 'node:fs';
import { join, relative } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { build, type Plugin, transform } from 'esbuild';
import { KNOBS } from './knobs.js';
import { PLANTS, type PlantName } from './plants.js';

const here = fileURLToPath(new URL('.', import.meta.url));
const root = join(here, '../..');
const packages = join(root, 'packages');

/** A file under `packages/`, and the one in `stand-ins/` that takes its place. */
const STAND_INS: Record<string, string> = {
  'rpc/src/index.ts': 'rpc',
  'storage/src/store/local-store.ts': 'store',
  'cluster/src/spawn.ts': 'spawn',
  'cluster/src/master/probe.ts': 'probe',
  'serde/src/closure/encode.ts': 'closures',
  'serde/src/closure/decode.ts': 'closures',
  'common/src/usage.ts': 'machine',
  'common/src/temp-folder.ts': 'machine',
  'executor/src/threads/heap-growth.ts': 'machine',
};

/** These keep variables that belong to a process, so each simulated one gets its own copy of the module. */
const ONE_PER_PROCESS = /streaming\/src\/loop\/(stop-requests|trial|dry-run|monitor)\.ts$|files\/file-sink\.ts$/;
const OUTSIDE =
  /^node:(crypto|net|tty|timers\/promises|diagnostics_channel|fs|fs\/promises|child_process|https?|async_hooks)$/;
/** What the engine loads on demand, and a simulation never asks for. */
const NEVER_LOADED = /dashboard|standby|remote-store|entries\/|kernels$|testing/;

const quoted = (...parts: string[]): string => JSON.stringify(join(here, ...parts));

async function builtinModule(name: string): Promise<string> {
  const names = Object.keys(await import(name)).filter((key) => key !== 'default');
  const absent = (key: string) => `function () { throw new Error('${name} has no simulated ${key}.'); }`;
  const exports = names.map((key) => `export const ${key} = builtins['${name}']?.${key} ?? ${absent(key)};`);
  return [`import { builtins } from ${quoted('stand-ins/builtins.ts')};`, ...exports].join('\n');
}

/** Each export must be a function or a class. It passes its call on to the calling process's copy. */
async function perProcessModule(source: string): Promise<string> {
  const { code } = await transform(source, { loader: 'ts', format: 'cjs' });
  const imports = Array.from(code.matchAll(/require\((".+?")\)/g), ([, path]) => path);
  const exports = Array.from(
    source.matchAll(/^export (?:async )?(?:function|class|const) (\w+)/gm),
    ([, name]) => name,
  );
  return `import { currentProcess } from ${quoted('world/process.ts')};
    ${imports.map((path, at) => `import * as imported${at} from ${path};`).join('\n')}
    const load = (path) => ({ ${imports.map((path, at) => `${path}: imported${at}`)} })[path];
    const copy = () => { const module = {}; ${code.replaceAll('require("', 'load("')}; return module.exports; };
    ${exports.map((name) => `export function ${name}(...args) { const own = currentProcess().local(copy).${name}; return new.target ? new own(...args) : own(...args); }`).join('\n')}`;
}

function withKnobs(source: string, knobs: Record<string, number>): string {
  let text = `import { lowered } from ${quoted('knobs.ts')};\n${source}`;
  for (const [name, value] of Object.entries(knobs)) {
    if (!source.includes(`const ${name} = `)) throw new Error(`The knob ${name} has gone from the engine.`);
    text = text.replace(new RegExp(`(?<!const )\\b${name}\\b`, 'g'), `(lowered.has('${name}') ? ${value} : ${name})`);
  }
  return text;
}

function plugin(plantName: PlantName | undefined): Plugin {
  const plant = plantName && PLANTS[plantName];
  const isSimulator = (importer: string): boolean => /stand-ins\/builtins|simulation\/world/.test(importer);
  return {
    name: 'simulation',
    setup({ onResolve, onLoad }) {
      onResolve({ filter: /^node:worker_threads$/ }, () => ({ path: join(here, 'stand-ins/threads.ts') }));
      onResolve({ filter: OUTSIDE }, ({ path, importer }) =>
        isSimulator(importer) ? { path, external: true } : { path, namespace: 'builtin' },
      );
      onResolve({ filter: NEVER_LOADED }, ({ path, kind }) =>
        kind === 'dynamic-import' ? { path, external: true } : null,
      );
      onResolve({ filter: /^millrace$/ }, () => ({ path: join(packages, 'library/src/public.ts') }));
      onLoad({ filter: /./, namespace: 'builtin' }, async ({ path }) => ({
        contents: await builtinModule(path),
        resolveDir: here,
      }));
      onLoad({ filter: /\/packages\/.*\.ts$/ }, async ({ path }) => {
        const file = relative(packages, path);
        if (STAND_INS[file]) return { contents: `export * from ${quoted('stand-ins', `${STAND_INS[file]}.ts`)};` };
        if (ONE_PER_PROCESS.test(file)) return { contents: await perProcessModule(readFileSync(path, 'utf8')) };
        if (KNOBS[file]) return { contents: withKnobs(readFileSync(path, 'utf8'), KNOBS[file]), loader: 'ts' };
        if (file !== plant?.file) return null;
        const source = readFileSync(path, 'utf8');
        if (!source.includes(plant.find)) throw new Error(`The plant ${plantName} no longer fits ${file}.`);
        return { contents: source.replace(plant.find, () => plant.put), loader: 'ts' };
      });
    },
  };
}

export type Simulator = typeof import('./simulator.js');

export async function loadSimulator(plant?: PlantName): Promise<Simulator> {
  const { dependencies, peerDependencies } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
  // Inside the checkout, where Node finds the engine's dependencies.
  const folder = join(root, 'node_modules/.cache');
  const outfile = join(folder, `simulator-${process.pid}-${plant ?? 'sound'}.mjs`);
  mkdirSync(folder, { recursive: true });
  await build({
    entryPoints: [join(here, 'simulator.ts')],
    outfile,
    bundle: true,
    format: 'esm',
    platform: 'node',
    external: Object.keys({ ...dependencies, ...peerDependencies }),
    inject: [join(here, 'stand-ins/globals.ts')],
    define: { MILLRACE_VERSION: '"simulated"' },
    plugins: [plugin(plant)],
    logLevel: 'error',
  });
  return import(pathToFileURL(outfile).href).finally(() => rmSync(outfile));
}
