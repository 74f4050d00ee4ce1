// What the manual's fragments take for granted. Nothing here may be looser than a reader's own code would be.
import type { DStream, StreamingContext } from 'millrace';

declare global {
  interface Click {
    page: string;
    at: Date;
  }
  interface User {
    id: string;
  }
  interface Order {
    userId: string;
    total: number;
  }

  const ssc: StreamingContext;
  const clicks: DStream<Click>;
  const totals: DStream<[page: string, views: number]>;
  const ids: DStream<string>;
  const api: string;
  const namespace: string;
  const hub: string;
  const connectionString: string;
  const server: import('node:http').Server;
  const rejected: { inc(count: number): void };
}
