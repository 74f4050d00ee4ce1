// A worker's children, and what their entry files do.
import { subscribe } from 'node:diagnostics_channel';
import type { Child, Exit, SpawnOptions } from '@millrace/cluster';
import { type DriverLaunch, recordProgress } from '@millrace/cluster/child';
import { deferred, type ExecutorLaunch, FAILURE_CHANNEL, setSubmission, toErrorInfo } from '@millrace/common';
import { BlocksDefinition, DriverDefinition } from '@millrace/common/generated/executor';
import { Executor } from '@millrace/executor';
import { RpcClient, RpcServer } from '@millrace/rpc';
import { currentProcess, Process } from '../world/process.js';
import { world } from '../world/world.js';

/** By the name of their entry. */
export const programs = new Map<string, (args: readonly string[]) => Promise<void>>();

async function runExecutor(launch: ExecutorLaunch): Promise<void> {
  const executor = new Executor(launch, new URL('file:///task-thread.js'));
  const server = new RpcServer().serve(BlocksDefinition, { exchange: (link) => executor.servePeer(link) });
  const address = await server.listen(launch.host, 0);
  await executor.serveDriver(new RpcClient(DriverDefinition, launch.driverAddress).call.attach(), address);
}

async function runDriver({ submission, progressPath, entry, args }: DriverLaunch): Promise<void> {
  if (progressPath !== undefined) recordProgress(progressPath);
  setSubmission(submission);
  await programs.get(entry)?.(args);
}

export async function spawnChild({ role, launch, frozenAfterMs }: SpawnOptions): Promise<Child> {
  const parent = currentProcess();
  await new Promise(setImmediate);
  const isCheck = role === 'driver' && (launch as DriverLaunch).submission.upgrade?.role === 'CHECK';
  const cores = role === 'executor' ? (launch as ExecutorLaunch).cores : Number(!isCheck);
  const child = new Process({ role, host: parent.host, parent, cores });
  const exited = deferred<Exit>();
  let error: Exit['error'];
  let frozen = false;
  const report = (cause: unknown): void => {
    error ??= toErrorInfo(cause);
    world.emit('failed', cause, child);
  };
  world.after(world.random.span(50, 400), child.main, async () => {
    subscribe(FAILURE_CHANNEL, report);
    try {
      await (role === 'driver' ? runDriver(launch as DriverLaunch) : runExecutor(launch as ExecutorLaunch));
      child.end({ code: child.exitCode ?? 0 });
    } catch (cause) {
      if (!child.exit) report(cause);
      child.end({ code: 1 });
    }
  });
  const killIfFrozen = (): void => {
    frozen = world.nowMs - (child.frozenSinceMs ?? world.nowMs) > (frozenAfterMs ?? Number.POSITIVE_INFINITY);
    if (frozen) child.signal('SIGKILL');
  };
  const watch = frozenAfterMs === undefined ? undefined : setInterval(killIfFrozen, frozenAfterMs / 2);
  child.onExit(() => {
    clearInterval(watch);
    const exit = { code: child.exit?.code, signal: child.exit?.signal, error, frozen };
    world.after(world.random.span(0.5, 50), parent.main, () => exited.resolve(exit));
  });
  return { pid: child.pid, exited: exited.promise, kill: (signal) => child.signal(signal), ref() {} };
}
