// Clients for outside services are optional peer dependencies: only those who use one install it and pay to load it.
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { errorCode, errorMessage, MillraceError } from './errors.js';

const loaded = new Map<string, Promise<object>>();
let programFolder: string | undefined;

/** Says where this thread's program lives. Until then, the working directory stands in. */
export function setProgramFolder(folder: string): void {
  programFolder = folder;
}

/**
 * Loads a package from beside the engine, else from the program's folder, else from NODE_PATH.
 *
 * @example const { Client } = await loadOptional<typeof import('pg')>('pg', 'postgresSink');
 */
export function loadOptional<Module extends object>(packageName: string, forWhat: string): Promise<Module> {
  let loading = loaded.get(packageName);
  if (!loading) {
    loading = load(packageName, forWhat);
    loaded.set(packageName, loading);
    loading.catch(() => loaded.delete(packageName));
  }
  return loading as Promise<Module>;
}

async function load(packageName: string, forWhat: string): Promise<object> {
  try {
    const namespace = await import(packageName).catch((error) => {
      if (errorCode(error) !== 'ERR_MODULE_NOT_FOUND') throw error;
      return import(pathToFileURL(resolveForProgram(packageName, forWhat)).href);
    });
    // Node finds only some of a CommonJS module's names.
    return { ...namespace.default, ...namespace };
  } catch (error) {
    if (error instanceof MillraceError) throw error;
    const message = `${forWhat} needs the package '${packageName}', which failed to load: ${errorMessage(error)}`;
    throw new MillraceError('PACKAGE_NOT_LOADABLE', message, { cause: error });
  }
}

function resolveForProgram(packageName: string, forWhat: string): string {
  const folder = programFolder ?? process.cwd();
  try {
    // `require` falls back on NODE_PATH by itself.
    return createRequire(join(folder, 'program.js')).resolve(packageName);
  } catch (error) {
    if (errorCode(error) !== 'MODULE_NOT_FOUND') throw error;
    throw new MillraceError(
      'PACKAGE_MISSING',
      `${forWhat} needs the package '${packageName}', which is not installed.`,
      {
        hint: `Run 'npm install ${packageName}' in ${folder}. On a cluster, every worker needs it: there, beside Millrace, or on its NODE_PATH.`,
      },
    );
  }
}
