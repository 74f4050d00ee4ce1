// The command line's grammar. Each action loads its own code, so that a command starts with only what it needs.
import { configureSecurity, DEFAULT_MASTER_PORT, VERSION } from '@millrace/common';
import { Command } from 'commander';
import { checkFlags, unknownCommand } from './flags.js';

const LOOPBACK = '127.0.0.1';
export const DEFAULT_MASTER = `millrace://${LOOPBACK}:${DEFAULT_MASTER_PORT}`;

const repeated = (value: string, earlier: readonly string[] = []): string[] => [...earlier, value];

function withSettings(command: Command): Command {
  return command
    .option('--conf <key=value>', 'a setting; may be repeated', repeated)
    .option('--properties-file <file>', 'a file of settings, which flags override');
}

function withSecurity(command: Command): void {
  command
    .option('--secret-file <file>', "holds the cluster's secret (default: MILLRACE_SECRET)")
    .option('--tls-cert <file>', "this machine's certificate, in PEM form")
    .option('--tls-key <file>', "the certificate's key")
    .option('--tls-ca <file>', "the authority that signed the cluster's certificates")
    .hook('preAction', () => configureSecurity(command.opts()));
}

function addSubmit(program: Command): void {
  const command = program
    .command('submit')
    .description('bundle a program and run it')
    .argument('[app]', 'the entry file: TypeScript, an ES module or CommonJS')
    .argument('[arguments...]', "the program's own arguments")
    .passThroughOptions()
    .option('--master <url>', 'local[N], local[*] (default), local-cluster[workers,cores,MB] or millrace://host:port')
    .option('--deploy-mode <mode>', 'client (default) runs the driver here; cluster runs it on a worker')
    .option('--supervise', 'in cluster mode, restart the driver when it fails')
    .option('--replace <id>', 'upgrade this running driver to the program, and go back if that commits no batch')
    .option('--wait', 'in cluster mode, wait for the driver and exit with its result')
    .option('--queue <name>', "the master's queue to run in")
    .option('--name <name>', "the application's name")
    .option('--class <export>', 'call this export of the entry file')
    .option('--files <a,b>', 'files to ship to the driver and the executors; may be repeated', repeated)
    .option('--external <package>', 'leave a package out of the bundle; may be repeated', repeated)
    .option('--driver-memory <size>', "the driver's heap limit, such as 512m")
    .option('--driver-cores <count>', 'cores that a cluster-mode driver takes')
    .option('--executor-memory <size>', 'memory of one executor, such as 2g')
    .option('--executor-cores <count>', 'cores of one executor')
    .option('--total-executor-cores <count>', 'cores of all executors together')
    .option('--status <id>', "the same as 'millrace status ID'")
    .option('--kill <id>', "the same as 'millrace kill ID'");
  withSettings(command).action(async (app, args, flags) =>
    (await import('./submit/submit.js')).submit(app, args, flags),
  );
}

function addDaemons(program: Command): void {
  const daemon = (name: string, port: number): Command =>
    withSettings(
      program
        .command(name)
        .option('--host <host>', 'the address to listen on; any but loopback needs a secret', LOOPBACK)
        .option('--advertise-host <host>', 'the name or address by which others reach it (default: that of --host)')
        .option('--port <port>', 'the port to listen on; 0 picks a free one', String(port))
        .option(
          '--webui-port <port>',
          'the HTTP port (default: 8080 for a master and 8081 for a worker, or else a free one)',
        ),
    );
  daemon('master', DEFAULT_MASTER_PORT)
    .description('start a master')
    .option('--etcd <a,b>', 'the members of an etcd cluster, through which masters elect a leader and share records')
    .option('--recovery-dir <folder>', 'where to keep records and uploads, for the next master to go on from')
    .action(async (flags) => (await import('./daemons.js')).runMaster(flags));
  daemon('worker', 0)
    .description('start a worker, which waits for its master if need be')
    .argument('<master-url>', 'millrace://host:port')
    .option('--cores <count>', "cores to offer (default: the machine's)")
    .option('--memory <size>', "memory to offer (default: the machine's, less 1g)")
    .option('--work-dir <folder>', 'where bundles and logs are kept (default: a temporary folder)')
    .action(async (url, flags) => (await import('./daemons.js')).runWorker(url, flags));
}

function addControls(program: Command): void {
  const control = (name: string): Command =>
    program.command(name).option('--master <url>', 'the master to ask', DEFAULT_MASTER);
  control('status')
    .description('show workers, drivers and applications')
    .argument('[id]', 'one driver, application or worker')
    .option('--json', 'print JSON')
    .action(async (id, flags) => (await import('./controls.js')).showStatus(id, flags));
  control('logs')
    .description("print a driver's or an executor's output")
    .argument('<id>', 'a driver or an application')
    .option('-f, --follow', 'go on until it ends, across restarts')
    .option('--executor <id>', "this executor's output, in place of the driver's")
    .action(async (id, flags) => (await import('./controls.js')).showLogs(id, flags));
  control('stop')
    .description('drain a stream, wait for its driver, and exit with its result')
    .argument('<id>', 'a driver or an application')
    .action(async (id, flags) => (await import('./controls.js')).stop(id, flags));
  control('kill')
    .description('end a driver or an application at once')
    .argument('<id>', 'a driver or an application')
    .action(async (id, flags) => (await import('./controls.js')).kill(id, flags));
}

function addCheckpoint(program: Command): void {
  program
    .command('checkpoint')
    .description('work with a checkpoint directory')
    .command('inspect')
    .description('show what a checkpoint holds and verify its files, changing nothing')
    .argument('<dir>', 'the checkpoint directory')
    .option('--json', 'print JSON')
    .action(async (dir, flags) => (await import('./checkpoint-command.js')).inspect(dir, flags));
}

export async function runCommand(args: readonly string[]): Promise<void> {
  const program = new Command('millrace')
    .description('Micro-batch stream processing for TypeScript')
    .version(VERSION)
    .enablePositionalOptions();
  addSubmit(program);
  addDaemons(program);
  addControls(program);
  program.commands.forEach(withSecurity);
  addCheckpoint(program);
  const command = program.commands.find((candidate) => candidate.name() === args[0]);
  if (!command && args[0] !== undefined && !/^(-|help$)/.test(args[0])) {
    throw unknownCommand(
      args[0],
      program.commands.map((known) => known.name()),
    );
  }
  const nested = command?.commands.find((candidate) => candidate.name() === args[1]);
  if (nested) checkFlags(nested, args.slice(2), false);
  else if (command) checkFlags(command, args.slice(1), command.name() === 'submit');
  await program.parseAsync(args, { from: 'user' });
}
