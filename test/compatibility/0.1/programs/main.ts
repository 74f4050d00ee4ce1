// millrace submit main.ts FOLDER STEP NAME[=ADDRESS]...
// Takes each named fixture under FOLDER one step on, and prints their results as JSON.
import { Context } from 'millrace';
import type { Step } from './common.js';
import { datasets } from './datasets.js';
import { dstreams } from './dstreams.js';
import { rate, receivers } from './feeds.js';
import { files } from './files.js';
import { kafka, postgres } from './services.js';

type Program = (context: Context, dir: string, step: Step, address: string) => Promise<unknown>;

const PROGRAMS: Record<string, Program> = {
  ...{ dstreams, files, rate, receivers, postgres, kafka },
  append: (context, dir, step) => datasets(context, dir, step, 'append'),
  update: (context, dir, step) => datasets(context, dir, step, 'update'),
  complete: (context, dir, step) => datasets(context, dir, step, 'complete'),
};

const [folder, step, ...wanted] = process.argv.slice(2);
const results: Record<string, unknown> = {};
const context = new Context({ conf: { 'streaming.receiver.writeAheadLog.enable': true, 'ui.enabled': false } });
for (const [name = '', address = ''] of wanted.map((each) => each.split('='))) {
  results[name] = await PROGRAMS[name]?.(context, `${folder}/${name}`, step as Step, address);
}
await context.stop();
console.log(JSON.stringify(results));
