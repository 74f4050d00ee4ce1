#!/usr/bin/env node
// A daemon handles no records, so the optimising compilers would only cost it memory. Loading modules is enough to
// wake them, so this comes before any import. `--no-opt` leaves Maglev on, in the releases of Node that use it.
if (['master', 'worker'].includes(process.argv[2] ?? '')) {
  process.getBuiltinModule('node:v8').setFlagsFromString('--no-opt --no-maglev');
}
const [{ runCommand }, { fail }] = await Promise.all([import('../commands.js'), import('../fail.js')]);

await runCommand(process.argv.slice(2)).catch(fail);

export {};
