// What each kind of process serves.
import type { LocalBackend } from './local-backend.js';
import { jobMetrics, masterMetrics, type WorkerFacts, workerMetrics } from './metrics.js';
import type { Site, SparkSite } from './site.js';

export const masterSite = (spark: SparkSite): Site => ({
  whyNotReady: () => (spark.master.isLeading ? undefined : 'This master does not lead the cluster.'),
  metrics: () => masterMetrics(spark.master, Date.now()),
  backend: spark.master,
  spark,
});

export const workerSite = (facts: () => WorkerFacts): Site => ({
  whyNotReady() {
    const { registered, draining } = facts();
    if (draining) return 'This worker is shutting down.';
    return registered ? undefined : 'No master has accepted this worker.';
  },
  metrics: () => workerMetrics(facts()),
});

export const localSite = (backend: LocalBackend): Site => ({
  whyNotReady: () => undefined,
  metrics: () => jobMetrics(backend.jobs(), Date.now()),
  backend,
});
