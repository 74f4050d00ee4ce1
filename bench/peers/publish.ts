// Puts a run's results into the manual.
import { execFileSync, spawnSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { cpus, totalmem } from 'node:os';
import { fileURLToPath } from 'node:url';
import { KAFKA_VERSION } from '../../scripts/services/kafka.js';
import { chart } from './chart.js';
import type { Comparison } from './comparison.js';
import { tables } from './tables.js';
import { PEER_VERSIONS } from './throughput/peers.js';

const PAGE = fileURLToPath(new URL('../../docs/performance.md', import.meta.url));
const PICTURE = new URL('../../docs/performance.svg', import.meta.url);
const RESULTS = /(?<=<!-- results -->).*(?=<!-- end of results -->)/s;

const versionOf = (tool: string): string =>
  `${spawnSync(tool, ['--version'], { encoding: 'utf8' }).stdout}`.match(/\d[\d.]+/)?.[0] ?? 'missing';

export function report(comparisons: readonly Comparison[]): string {
  const tools = { Node: process.versions.node, Java: versionOf('java'), Python: versionOf('python3') };
  const versions = Object.entries({ ...PEER_VERSIONS, Kafka: KAFKA_VERSION, ...tools }).map((pair) => pair.join(' '));
  const machine = `${cpus().length} × ${cpus()[0]?.model}, ${Math.round(totalmem() / 2 ** 30)} GiB`;
  return `Hardware: ${machine}. Versions: ${versions.join(', ')}.\n\n${tables(comparisons)}`;
}

export function publish(comparisons: readonly Comparison[]): void {
  writeFileSync(PICTURE, chart(comparisons));
  const page = readFileSync(PAGE, 'utf8');
  if (!RESULTS.test(page)) throw new Error(`${PAGE} has no marked place for the results.`);
  writeFileSync(
    PAGE,
    page.replace(RESULTS, () => `\n\n${report(comparisons)}\n\n`),
  );
  execFileSync('npx', ['biome', 'format', '--write', PAGE]);
}
