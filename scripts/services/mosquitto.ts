import { writeFile } from 'node:fs/promises';
import { userInfo } from 'node:os';
import { join } from 'node:path';
import { debianProgram } from './debian.js';
import { freePort, isListening, type RunningService, type Service, startServer } from './service.js';

const locate = () => debianProgram('mosquitto', 'mosquitto');

/** `settings` are further lines of mosquitto.conf. Sessions are saved when it is stopped by SIGTERM, not when killed. */
async function start(folder: string, settings: readonly string[] = []): Promise<RunningService> {
  const { path, env } = await locate();
  const port = await freePort();
  const file = join(folder, 'mosquitto.conf');
  const lines = [
    `listener ${port} 127.0.0.1`,
    `user ${userInfo().username}`,
    'allow_anonymous true',
    'persistence true',
    `persistence_location ${folder}/`,
    'set_tcp_nodelay true',
    // By default it drops what a subscriber has not taken beyond 1,000 messages.
    'max_queued_messages 1000000',
    ...settings,
  ];
  await writeFile(file, `${lines.join('\n')}\n`);
  return startServer({
    address: `mqtt://127.0.0.1:${port}`,
    command: path,
    args: ['-c', file],
    options: { env },
    logFile: join(folder, 'mosquitto.log'),
    isReady: () => isListening(port),
    stopSignal: 'SIGTERM',
  });
}

export const mosquitto = { install: async () => void (await locate()), start } satisfies Service;
