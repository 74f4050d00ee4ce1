import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { debianProgram } from './debian.js';
import { freePort, type RunningService, type Service, startServer } from './service.js';

export const prometheusProgram = (name: 'prometheus' | 'promtool') => debianProgram(name, 'prometheus');

/** It scrapes each `host:port` twice a second. By default, that is a master on its default port. */
async function start(folder: string, targets: readonly string[] = ['127.0.0.1:8080']): Promise<RunningService> {
  const { path, env } = await prometheusProgram('prometheus');
  const address = `127.0.0.1:${await freePort()}`;
  const file = join(folder, 'prometheus.yml');
  const scrape = { job_name: 'millrace', scrape_interval: '500ms', static_configs: [{ targets }] };
  await writeFile(file, JSON.stringify({ scrape_configs: [scrape] }));
  return startServer({
    address: `http://${address}`,
    command: path,
    args: [`--config.file=${file}`, `--storage.tsdb.path=${join(folder, 'data')}`, `--web.listen-address=${address}`],
    options: { env },
    logFile: join(folder, 'prometheus.log'),
    isReady: async () => (await fetch(`http://${address}/-/ready`)).ok,
  });
}

export const prometheus = {
  install: async () => void (await prometheusProgram('prometheus')),
  start,
} satisfies Service;
