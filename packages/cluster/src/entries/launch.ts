// The first module of a driver or an executor, whose own entry is the argument.
//
// The heap flags have done their work once the main thread exists. Left set, they would override the limits of every
// other thread, and V8 would refuse the compiled code that Node ships for its own modules, which is good only under
// the default flags. So they are cleared before anything is imported.
process.getBuiltinModule('node:v8').setFlagsFromString('--max-old-space-size=0 --max-semi-space-size=0');
await import(String(process.argv[2]));

export {};
