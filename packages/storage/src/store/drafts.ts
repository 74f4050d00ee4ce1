/** The names of files that are still being written. No listing shows them. */
export const DRAFT_NAME = /^\.millrace-[\da-z]+\.tmp$/;

/** An exclusive create is what keeps drafts apart, so a weak random name will do, and spares loading node:crypto. */
export const draftName = (): string => `.millrace-${Math.floor(Math.random() * 2 ** 53).toString(36)}.tmp`;
