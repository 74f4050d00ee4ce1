import { fileURLToPath } from 'node:url';
import { inspect, types } from 'node:util';
import { errorCode, MillraceError } from './errors.js';
import type { ErrorInfo } from './generated/common.js';
import { redact } from './redact.js';

const MAX_CAUSES = 8;
const MAX_MESSAGE_CHARS = 16_384;
const ENGINE_URL = new URL('.', import.meta.url).href;
const ENGINE_PATH = fileURLToPath(ENGINE_URL);
/** What calls the engine, and so stands in the stack of its errors. */
const ENGINE_LIBRARY = /node_modules[\\/](@grpc[\\/]grpc-js|commander)[\\/]/;

let mapFrame = (frame: string): string => frame;

/** Sets how this thread turns a frame in bundled or shipped code into the user's own `file.ts:line`. */
export function setFrameMapper(mapper: (frame: string) => string): void {
  mapFrame = mapper;
}

function isUserFrame(frame: string): boolean {
  if (frame.includes(ENGINE_URL) || frame.includes(ENGINE_PATH) || ENGINE_LIBRARY.test(frame)) return false;
  return /:\d+:\d+\)?$/.test(frame) && !/[( /](node|millrace):/.test(frame);
}

function framesOf(error: Error): string[] {
  const stack = String(error.stack ?? '');
  // The message may itself quote a stack trace.
  const start = stack.indexOf(error.message);
  return stack
    .slice(start < 0 ? 0 : start + error.message.length)
    .split('\n')
    .map((line) => line.trim())
    .filter((line) => line.startsWith('at '))
    .map(mapFrame);
}

/** Describes anything thrown, with the user's frames only. A crash inside the engine keeps all of its frames. */
export function toErrorInfo(error: unknown, depth = 0): ErrorInfo {
  if (!types.isNativeError(error) && !(error instanceof Error)) {
    const message = typeof error === 'string' ? error : inspect(error);
    return { name: 'Error', message: redact(message).slice(0, MAX_MESSAGE_CHARS), frames: [], fromEngine: false };
  }
  const fromEngine = error instanceof MillraceError;
  const code = errorCode(error);
  const all = framesOf(error);
  const own = all.filter(isUserFrame);
  const explained = fromEngine || own.length > 0 || code !== undefined;
  return {
    name: String(error.name),
    message: redact(String(error.message)).slice(0, MAX_MESSAGE_CHARS),
    code,
    hint: error instanceof MillraceError ? error.hint : undefined,
    frames: explained ? own : all,
    cause: error.cause === undefined || depth >= MAX_CAUSES ? undefined : toErrorInfo(error.cause, depth + 1),
    fromEngine,
  };
}

/** Rebuilds an error that came from another thread or process. */
export function fromErrorInfo(info: ErrorInfo): Error {
  const cause = info.cause && fromErrorInfo(info.cause);
  let error: Error;
  if (info.fromEngine) {
    error = new MillraceError(info.code ?? 'UNKNOWN', info.message, { hint: info.hint, cause });
  } else {
    error = new Error(info.message, cause && { cause });
    Object.defineProperty(error, 'name', { value: info.name, configurable: true, writable: true });
    if (info.code !== undefined) Object.assign(error, { code: info.code });
  }
  error.stack = [`${info.name}: ${info.message}`, ...info.frames.map((frame) => `    ${frame}`)].join('\n');
  return error;
}

/** An error as a person should read it: what happened, where in their code, why, and what to do. */
export function formatError(error: unknown): string {
  const lines: string[] = [];
  const hints = new Set<string>();
  for (let info: ErrorInfo | undefined = toErrorInfo(error); info; info = info.cause) {
    const title = info.fromEngine ? info.message : `${info.name}: ${info.message}`;
    // A wrapper that quotes its cause has said it already.
    if (!lines.some((line) => line.includes(title))) lines.push(lines.length === 0 ? title : `Caused by: ${title}`);
    lines.push(...info.frames.map((frame) => `    ${frame}`));
    if (info.hint) hints.add(info.hint);
  }
  return [...lines, ...hints].join('\n');
}
