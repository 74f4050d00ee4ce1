import { Counter, Gauge, Registry } from 'prom-client';
import type { Metric } from './metrics.js';

export const PROMETHEUS_TYPE = Registry.PROMETHEUS_CONTENT_TYPE;

/** A registry for each scrape, so that the series of a job go when it ends. */
export function prometheusText(metrics: readonly Metric[]): Promise<string> {
  const registry = new Registry();
  for (const { name, help, samples } of metrics) {
    if (!samples[0]) continue;
    const options = {
      name: `millrace_${name}`,
      help,
      labelNames: Object.keys(samples[0].labels),
      registers: [registry],
    };
    const metric = name.endsWith('_total') ? new Counter(options) : new Gauge(options);
    for (const { labels, value } of samples) {
      if (metric instanceof Gauge) metric.set(labels, value);
      else metric.inc(labels, Math.max(0, value));
    }
  }
  return registry.metrics();
}
