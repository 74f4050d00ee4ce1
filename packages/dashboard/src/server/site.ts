import type { Backend } from './backend.js';
import type { MasterBackend } from './master-backend.js';
import type { Metric } from './metrics.js';

/** What `POST /v1/submissions/create` asks for. */
export interface SubmissionRequest {
  /** A path on the master. */
  readonly entry: string;
  readonly mainExport: string | undefined;
  readonly args: readonly string[];
  readonly conf: Readonly<Record<string, string>>;
}

export interface SparkSite {
  readonly master: MasterBackend;
  /** Bundles the program and submits it. Resolves to the driver's id. */
  submit(request: SubmissionRequest): Promise<string>;
}

/** What one process serves. A worker has only the first two, and only a master has `spark`. */
export interface Site {
  /** Why the process cannot do its work now, if it cannot. */
  whyNotReady(): string | undefined;
  metrics(): Metric[];
  readonly backend?: Backend;
  readonly spark?: SparkSite;
}
