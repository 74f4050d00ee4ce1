import { connect } from 'node:net';
import { type Config, createLogger, errorMessage } from '@millrace/common';
import type { Metric } from './metrics.js';

/** Carbon makes a file name of each node. */
const MAX_NODE_CHARS = 200;
const SEND_TIMEOUT_MS = 5000;

const log = createLogger('graphite');

/** One node of a path. Anything but letters, digits and hyphens becomes `_` and its bytes in hex, so names stay apart. */
function node(text: string): string {
  const escaped = text.replace(/[^A-Za-z0-9-]/gu, (character) =>
    Buffer.from(character).toString('hex').replace(/../g, '_$&'),
  );
  return escaped.slice(0, MAX_NODE_CHARS) || '_';
}

/** Carbon's plaintext protocol. A path is the prefix, the metric's subject, its labels' values, and the rest of its name. */
function graphiteText(metrics: readonly Metric[], prefix: string, nowMs: number): string {
  const root = prefix
    .split('.')
    .filter(Boolean)
    .map((part) => (/^[\w-]+$/.test(part) ? part : node(part)));
  const lines = metrics.flatMap(({ name, samples }) => {
    const [subject, ...rest] = name.split('_');
    return samples.map(({ labels, value }) => {
      const path = [...root, subject, ...Object.values(labels).map(node), rest.join('_')].join('.');
      return `${path} ${value} ${Math.floor(nowMs / 1000)}\n`;
    });
  });
  return lines.join('');
}

/** Does nothing unless the settings name a Graphite. It never keeps the process alive. Returns the function that ends it. */
export function reportToGraphite(config: Config, metrics: () => readonly Metric[]): () => void {
  const address = config.get('metrics.graphite.address');
  if (!address) return () => {};
  let sending = false;
  let warned = false;
  const send = (): void => {
    if (sending) return;
    sending = true;
    const socket = connect(address).unref();
    socket.setTimeout(SEND_TIMEOUT_MS, () => socket.destroy(new Error('It does not answer.')));
    socket.on('error', (error) => {
      if (!warned)
        log.warn(
          `Cannot report to Graphite at ${address.host}:${address.port}, and will keep trying: ${errorMessage(error)}`,
        );
      warned = true;
    });
    socket.on('close', (failed) => {
      sending = false;
      warned &&= failed;
    });
    socket.on('connect', () => {
      socket.write(graphiteText(metrics(), config.get('metrics.graphite.prefix'), Date.now()));
      socket.destroySoon();
    });
  };
  const timer = setInterval(send, config.get('metrics.graphite.period')).unref();
  return () => clearInterval(timer);
}
