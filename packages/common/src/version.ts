declare const MILLRACE_VERSION: string | undefined;

/** The package's version, which the build fills in. */
export const VERSION: string = typeof MILLRACE_VERSION === 'string' ? MILLRACE_VERSION : 'source';
