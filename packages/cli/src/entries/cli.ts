#!/usr/bin/env node
// A daemon handles no records, so the optimising compiler would only cost it memory. Loading modules is enough to
// wake that compiler, so this comes before any import.
if (['master', 'worker'].includes(process.argv[2] ?? '')) {
  process.getBuiltinModule('node:v8').setFlagsFromString('--no-opt');
}
const [{ runCommand }, { fail }] = await Promise.all([import('../commands.js'), import('../fail.js')]);

await runCommand(process.argv.slice(2)).catch(fail);

export {};
