const BRAND = Symbol.for('millrace.error');

export interface MillraceErrorOptions {
  /** What the reader can do next. */
  readonly hint?: string | undefined;
  readonly cause?: unknown;
}

/** An operating error: one that the engine expects, and can explain without a stack trace of its own. */
export class MillraceError extends Error {
  override readonly name = 'MillraceError';
  /** A stable name for the kind of failure, such as `TASK_FAILED`. */
  readonly code: string;
  /** What the reader can do next. */
  readonly hint: string | undefined;

  constructor(code: string, message: string, options: MillraceErrorOptions = {}) {
    super(message, options.cause === undefined ? undefined : { cause: options.cause });
    this.code = code;
    this.hint = options.hint;
    Object.defineProperty(this, BRAND, { value: true });
  }

  /** Matches by brand, so that an error from another copy of the package is recognised too. */
  static override [Symbol.hasInstance](value: unknown): boolean {
    return typeof value === 'object' && value !== null && BRAND in value;
  }
}

/** The `code` of an engine or system error. */
export function errorCode(error: unknown): string | undefined {
  const code = typeof error === 'object' && error !== null && 'code' in error ? error.code : undefined;
  return typeof code === 'string' ? code : undefined;
}

export function errorMessage(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

const EXCERPT_CHARS = 200;

/** As much of a user's input as a message should quote. */
export function excerpt(input: unknown): string {
  const text = String(input);
  return text.length > EXCERPT_CHARS ? `${text.slice(0, EXCERPT_CHARS)}...` : text;
}

/** Crashes on a broken invariant. Never use it for input or for the environment. */
export function invariant(condition: unknown, what: string): asserts condition {
  if (!condition) throw new Error(`Millrace invariant broken: ${what}`);
}

/** Returns a value that an invariant says is there. */
export function required<T>(value: T | undefined, what: string): T {
  invariant(value !== undefined, `${what} is missing`);
  return value;
}

/** Ends an exhaustive switch. */
export function unreachable(value: never): never {
  throw new Error(`Millrace invariant broken: unexpected case ${JSON.stringify(value)}`);
}
