export declare const pool: import('pg').Pool;
