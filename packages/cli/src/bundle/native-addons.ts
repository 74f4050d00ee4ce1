// A native addon is machine code in a file of its own, so no bundle can hold it.
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { MillraceError } from '@millrace/common';
import type { Metafile } from 'esbuild';

const ADDON_LOADERS = /^(bindings|node-gyp-build(-optional-packages)?|(@mapbox\/)?node-pre-gyp|pkg-prebuilds)($|\/)/;

function packageOf(key: string): { name: string; folder: string } | undefined {
  const [folder, name] = /^(?:.*\/)?node_modules\/((?:@[^/]+\/)?[^/]+)/.exec(key) ?? [];
  return folder && name ? { name, folder } : undefined;
}

function isOptionalFor(folder: string, name: string): boolean {
  const file = join(folder, 'package.json');
  if (!existsSync(file)) return false;
  const manifest = JSON.parse(readFileSync(file, 'utf8').replace(/^\uFEFF/, ''));
  return (
    manifest.optionalDependencies?.[name] !== undefined || manifest.peerDependenciesMeta?.[name]?.optional === true
  );
}

function refuse(chain: readonly string[]): MillraceError {
  const names = [...new Set(chain.flatMap((key) => packageOf(key)?.name ?? []))];
  const importer = chain.findLast((key) => !packageOf(key));
  const [outer] = names;
  if (outer === undefined) {
    return new MillraceError('NATIVE_ADDON', `${importer} loads a native addon, which cannot be bundled.`, {
      hint: 'Put the addon in a package, install that on every machine, and pass --external with its name.',
    });
  }
  const what = names.length > 1 ? `needs the native addon '${names.at(-1)}'` : 'is a native addon';
  return new MillraceError('NATIVE_ADDON', `${importer} imports '${outer}', which ${what} and cannot be bundled.`, {
    hint: `Pass --external ${outer}, and install it on every machine: in the program's folder, or on the worker's NODE_PATH.`,
  });
}

/**
 * Lists the addons that a package only tries for speed, which can be left out.
 *
 * @throws MillraceError `NATIVE_ADDON` for any other.
 */
export function findOptionalAddons(root: string, entryKey: string, inputs: Metafile['inputs']): string[] {
  const optional = new Set<string>();
  const checkedFolders = new Set<string>();
  const chains = new Map([[entryKey, [entryKey]]]);
  for (const [key, chain] of chains) {
    const imports = inputs[key]?.imports ?? [];
    const own = packageOf(key);
    const isBuilt = own && !checkedFolders.has(own.folder) && existsSync(join(root, own.folder, 'binding.gyp'));
    if (own) checkedFolders.add(own.folder);
    if (
      isBuilt ||
      imports.some(({ path, original }) => path.endsWith('.node') || ADDON_LOADERS.test(original ?? path))
    ) {
      const user = chain.map(packageOf).findLast((other) => other && other.name !== own?.name);
      if (!own || !user || !isOptionalFor(join(root, user.folder), own.name)) throw refuse(chain);
      optional.add(own.name);
      continue;
    }
    for (const { path, external } of imports) if (!external && !chains.has(path)) chains.set(path, [...chain, path]);
  }
  return [...optional];
}
