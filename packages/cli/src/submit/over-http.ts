import { parse, resolve } from 'node:path';
import { Config, createTempFolder } from '@millrace/common';
import type { SubmissionRequest } from '@millrace/dashboard';
import { checkUserFile } from '../user-file.js';
import { handToMaster } from './cluster-mode.js';
import { stageProgram } from './stage.js';

/** Does inside the master what `submit --deploy-mode cluster` does. Resolves to the driver's id. */
export async function submitOverHttp(
  master: string,
  { entry: given, mainExport, args, conf }: SubmissionRequest,
): Promise<string> {
  checkUserFile(given, 'The program');
  const entry = resolve(given);
  const config = new Config({ 'app.name': parse(entry).name }, conf, { master, 'submit.deployMode': 'cluster' });
  const files = (config.entries.files ?? '')
    .split(',')
    .map((file) => file.trim())
    .filter(Boolean);
  const folder = createTempFolder('submit');
  try {
    const program = await stageProgram({ entry, external: [], files, forUpload: true, folder: folder.path });
    return (await handToMaster({ submission: { conf: config.entries, program }, entry, args, mainExport }, config)).id;
  } finally {
    // The folder, and the shell that watches over it, would otherwise last as long as the master.
    folder.remove();
  }
}
