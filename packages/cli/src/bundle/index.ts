// Bundles a program into one ES module that runs nothing when it is imported. `loadProgram` then runs single modules of
// it on demand: the entry on the driver, and in task threads only what closures refer to.
import { realpathSync, statSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { MillraceError, required } from '@millrace/common';
import { BUNDLE_FORMAT, type BundleManifest } from '@millrace/serde';
import { runEsbuild, withEsbuild } from './esbuild.js';
import { instrument, KEEP_NAMESPACES, moduleTable, PRELUDE } from './instrument.js';
import { exposeThis } from './lexical-this.js';
import { findOwners, restoreClassNames, splitSections } from './sections.js';
import { encodingWarning } from './source-text.js';
import { surveyProgram } from './survey.js';

export interface BundleOptions {
  readonly entry: string;
  /** Packages to load at run time instead, with their subpaths. */
  readonly external: readonly string[];
}

export interface Bundle {
  readonly code: Uint8Array;
  readonly warnings: string[];
}

function findEntry(entry: string): string {
  const found = statSync(entry, { throwIfNoEntry: false });
  if (found?.isFile()) return realpathSync(entry);
  const problem = found ? 'is a folder' : 'does not exist';
  throw new MillraceError('ENTRY_NOT_FOUND', `The program ${resolve(entry)} ${problem}.`, {
    hint: 'Give the path of a TypeScript or JavaScript file.',
  });
}

async function bundle(entry: string, external: readonly string[]): Promise<Bundle> {
  const root = dirname(entry);
  // The first pass finds the modules. The second can then list them all, which makes esbuild keep each one lazy.
  const survey = await surveyProgram(entry, external);
  const texts = new Map<string, string>();
  const { outputFiles } = await runEsbuild(root, {
    stdin: { contents: moduleTable(survey), resolveDir: root, sourcefile: 'millrace:modules' },
    banner: { js: PRELUDE },
    sourcemap: 'external',
    sourcesContent: false,
    plugins: [instrument(survey, texts)],
  });
  const output = (suffix: string) =>
    required(
      outputFiles.find(({ path }) => path.endsWith(suffix)),
      'the output',
    ).text;

  const sections = splitSections(output('.mjs'), survey);
  const manifest: BundleManifest = { format: BUNDLE_FORMAT, ...survey.manifest, owners: findOwners(sections, survey) };
  // These edits only add to lines, so the source map stays true.
  for (const section of sections) {
    const text = section.module && texts.get(section.module.key);
    if (text === undefined) continue;
    section.text = restoreClassNames(section.text, text);
    if (!section.module?.inPackage) section.text = await exposeThis(section.text);
  }
  const code = Buffer.from(
    [
      sections.map(({ text }) => text).join(''),
      KEEP_NAMESPACES,
      `__millrace.manifest = JSON.parse(${JSON.stringify(JSON.stringify(manifest))});`,
      '__millrace.evaluate = (__millrace_code) => eval(__millrace_code);',
      'const __millrace_url = import.meta.url;',
      'export { __millrace as link, __millrace_url as url };',
      `//# sourceMappingURL=data:application/json;base64,${Buffer.from(output('.map')).toString('base64')}`,
    ].join('\n'),
  );
  const own = survey.modules.filter(({ inPackage }) => !inPackage);
  const warnings = [...survey.warnings, ...own.flatMap(({ key }) => encodingWarning(key, texts.get(key) ?? '') ?? [])];
  return { code, warnings };
}

/** The same files in the same place always give the same bytes. */
export function bundleProgram({ entry, external }: BundleOptions): Promise<Bundle> {
  return withEsbuild(() => bundle(findEntry(entry), external));
}
