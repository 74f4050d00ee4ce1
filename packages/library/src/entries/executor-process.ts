import { receiveLaunch } from '@millrace/cluster/child';
import { Config, type ExecutorLaunch, setLogLevel } from '@millrace/common';
import { BlocksDefinition, DriverDefinition } from '@millrace/common/generated/executor';
import { Executor } from '@millrace/executor';
import { RpcClient, RpcServer } from '@millrace/rpc';
import { THREAD_ENTRY } from '../executors/thread-entry.js';

const launch = await receiveLaunch<ExecutorLaunch>();
setLogLevel(new Config(launch.conf).get('log.level'));
// The threads start first, and load while this one loads gRPC.
const executor = new Executor(launch, THREAD_ENTRY);
const server = new RpcServer().serve(BlocksDefinition, { exchange: (link) => executor.servePeer(link) });
const address = await server.listen(launch.host, 0, launch.advertiseHost);
await executor.serveDriver(new RpcClient(DriverDefinition, launch.driverAddress).call.attach(), address);
process.exit(0);
