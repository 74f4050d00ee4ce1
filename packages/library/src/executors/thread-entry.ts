/** The built `entries/task-thread.ts`. */
export const THREAD_ENTRY = new URL('./task-thread.js', import.meta.url);
