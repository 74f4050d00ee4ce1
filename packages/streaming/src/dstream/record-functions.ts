// The small functions that built-in operators are made of. They travel by reference, so they cost nothing to ship.

export const add = (a: number, b: number): number => a + b;

export const withOne = <T>(record: T): [T, number] => [record, 1];

/** Puts every record under one key, for an operator over a whole batch. */
export const underOneKey = <T>(record: T): [null, T] => [null, record];

export const oneUnderOneKey = (): [null, number] => [null, 1];
