import { constants, copyFileSync, mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { basename, join, resolve } from 'node:path';
import { createLogger, createTempFolder, MillraceError, type ProgramFiles } from '@millrace/common';
import { bundleProgram } from '../bundle/index.js';
import { checkUserFile } from '../user-file.js';

export interface StageOptions {
  readonly entry: string;
  readonly external: readonly string[];
  readonly files: readonly string[];
  /** The files are only about to be uploaded, so links will do in place of copies. */
  readonly forUpload: boolean;
  /** An empty folder to use. By default, a new one that lasts as long as this process. */
  readonly folder?: string;
}

function filesByName(files: readonly string[]): Map<string, string> {
  const byName = new Map<string, string>();
  for (const file of files) {
    checkUserFile(file, 'The --files entry');
    const other = byName.get(basename(file));
    if (other !== undefined && other !== resolve(file)) {
      throw new MillraceError('BAD_USAGE', `--files has two files named ${basename(file)}: ${other} and ${file}.`, {
        hint: 'Each is known by its base name, so rename one.',
      });
    }
    byName.set(basename(file), resolve(file));
  }
  return byName;
}

/** Puts the bundle and the files in one folder, where they stay whatever becomes of the user's own. */
export async function stageProgram({ entry, external, files, forUpload, folder }: StageOptions): Promise<ProgramFiles> {
  const shipped = filesByName(files);
  const { code, warnings } = await bundleProgram({ entry, external: [...external] });
  for (const warning of warnings) createLogger('submit').warn(warning);

  const path = folder ?? createTempFolder('submit').path;
  const program = { bundlePath: join(path, 'bundle.mjs'), filesDir: join(path, 'files') };
  writeFileSync(program.bundlePath, code);
  mkdirSync(program.filesDir);
  for (const [name, file] of shipped) {
    if (forUpload) symlinkSync(file, join(program.filesDir, name));
    else copyFileSync(file, join(program.filesDir, name), constants.COPYFILE_FICLONE);
  }
  return program;
}
