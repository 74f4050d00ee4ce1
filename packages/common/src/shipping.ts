/** An object whose property under this key is a `DriverOnly` note is refused when a task captures it. */
export const DRIVER_ONLY = Symbol.for('millrace.driverOnly');

export interface DriverOnly {
  /** With its article: `an RDD`. */
  readonly what: string;
  readonly wayOut: string;
}

/**
 * An object with a true property under this key is not copied into a closure. The serializer lists it, and the task
 * supplies a stand-in. Broadcasts and accumulators travel this way.
 */
export const TRAVELS_AS_HANDLE = Symbol.for('millrace.travelsAsHandle');
