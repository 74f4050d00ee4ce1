import { type ProgramFiles, required } from '@millrace/common';
import { loadProgram } from '@millrace/serde';
import { provideEngine } from './provide-engine.js';
import { setFilesDir } from './submitted-file.js';

export interface HostedProgram {
  /** Runs the entry file's top level, and resolves to its exports. Only a driver does this. */
  runEntry(): Promise<Record<string, unknown>>;
}

/** Makes the engine, the program's modules and its files available on this thread. */
export async function hostProgram({ bundlePath, filesDir }: ProgramFiles): Promise<HostedProgram> {
  provideEngine();
  setFilesDir(filesDir);
  const program = bundlePath === undefined ? undefined : await loadProgram(bundlePath);
  return { runEntry: () => required(program, 'a bundle').runEntry() };
}
