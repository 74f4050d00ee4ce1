// Compiles shipped code once in each thread, so that V8's optimised code outlives the batch.
import { required } from '@millrace/common';
import { BUNDLE_SCRIPT, type Code, type Maker } from './format.js';
import { nameShippedCode } from './frames.js';
import { currentProgram } from './program.js';
import { evaluatorAt } from './project.js';
import { RecentCache } from './recent-cache.js';

const makers = new RecentCache<string, Maker>(2048);

export function compile(code: Code, sourceMap: string | undefined): Maker {
  const url = nameShippedCode(code, sourceMap);
  const cached = makers.get(code.hash);
  if (cached) return cached;
  const evaluate =
    code.host === BUNDLE_SCRIPT ? required(currentProgram(), 'the bundle').link.evaluate : evaluatorAt(code.host);
  return makers.set(code.hash, evaluate(`${code.text}\n//# sourceURL=${url}`) as Maker);
}
