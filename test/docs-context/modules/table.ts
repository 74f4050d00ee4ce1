export declare function lastRowId(): Promise<number>;
export declare function rowsBetween(after: number, upTo: number): Promise<string[]>;
export declare function stage(name: string, chunks: AsyncIterable<readonly string[]>): Promise<string>;
export declare function publishOnce(queryId: string, batchId: number, staged: readonly string[]): Promise<void>;
