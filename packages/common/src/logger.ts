import { writeSync } from 'node:fs';
import { isatty } from 'node:tty';
import { errorCode } from './errors.js';
import { redact } from './redact.js';

export const LOG_LEVELS = ['debug', 'info', 'warn', 'error', 'silent'] as const;
export type LogLevel = (typeof LOG_LEVELS)[number];
type Severity = Exclude<LogLevel, 'silent'>;
type Fields = Readonly<Record<string, string | number | boolean | undefined>>;

/** The message is a whole sentence, since a terminal shows it without the fields. */
export type Logger = Readonly<Record<Severity, (message: string, fields?: Fields) => void>>;

const FULL_PIPE_WAIT_MS = 10;

const onTerminal = isatty(2);
let threshold: LogLevel = onTerminal ? 'warn' : 'info';

export function setLogLevel(level: LogLevel | undefined): void {
  if (level !== undefined) threshold = level;
}

/** Writes the whole line before it returns, so that a crash loses none. */
function writeLine(line: string): void {
  let rest = Buffer.from(`${line}\n`);
  while (rest.length > 0) {
    try {
      rest = rest.subarray(writeSync(2, rest));
    } catch (error) {
      // A closed or full stderr must not stop the work that is being logged. A slow reader is waited for.
      if (errorCode(error) !== 'EAGAIN') return;
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, FULL_PIPE_WAIT_MS);
    }
  }
}

function write(severity: Severity, component: string, message: string, fields: Fields | undefined): void {
  if (LOG_LEVELS.indexOf(severity) < LOG_LEVELS.indexOf(threshold)) return;
  if (onTerminal) {
    writeLine(`${new Date().toTimeString().slice(0, 8)} ${severity} ${component}: ${redact(message)}`);
    return;
  }
  const shown = Object.entries(fields ?? {}).map(([key, value]) => [
    key,
    typeof value === 'string' ? redact(value) : value,
  ]);
  const head = { level: severity, time: Date.now(), pid: process.pid, component };
  writeLine(JSON.stringify({ ...head, ...Object.fromEntries(shown), msg: redact(message) }));
}

/** Logs go to stderr: readable and quiet on a terminal, JSON otherwise. */
export function createLogger(component: string): Logger {
  const at = (severity: Severity) => (message: string, fields?: Fields) => write(severity, component, message, fields);
  return { debug: at('debug'), info: at('info'), warn: at('warn'), error: at('error') };
}
