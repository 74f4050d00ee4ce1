export declare function subscribe(options: {
  after: number | undefined;
  signal: AbortSignal;
}): AsyncIterable<{ id: number; orders: Order[]; acknowledge(): void }>;
