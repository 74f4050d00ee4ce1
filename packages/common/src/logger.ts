import { writeSync } from 'node:fs';
import { createRequire } from 'node:module';
import { isatty } from 'node:tty';
import type { Logger as Pino, pino as PinoFactory } from 'pino';
import { redact } from './redact.js';

export const LOG_LEVELS = ['debug', 'info', 'warn', 'error', 'silent'] as const;
export type LogLevel = (typeof LOG_LEVELS)[number];
type Severity = Exclude<LogLevel, 'silent'>;
type Fields = Readonly<Record<string, unknown>>;

/** The message is a whole sentence, since a terminal shows it without the fields. */
export type Logger = Readonly<Record<Severity, (message: string, fields?: Fields) => void>>;

const onTerminal = isatty(2);
let threshold: LogLevel = onTerminal ? 'warn' : 'info';
let json: Pino | undefined;

export function setLogLevel(level: LogLevel | undefined): void {
  if (level !== undefined) threshold = level;
}

/** Loaded on first use, which keeps it out of the start-up of quiet processes and task threads. */
function loadPino(): Pino {
  const pino = createRequire(import.meta.url)('pino') as typeof PinoFactory;
  const options = { level: 'debug', base: { pid: process.pid }, formatters: { level: (level: string) => ({ level }) } };
  const destination = pino.destination({ fd: 2, sync: true });
  // A closed or full stderr must not stop the work that is being logged.
  destination.on('error', () => {});
  return pino(options, destination);
}

function write(severity: Severity, component: string, message: string, fields: Fields | undefined): void {
  if (LOG_LEVELS.indexOf(severity) < LOG_LEVELS.indexOf(threshold)) return;
  if (onTerminal) {
    writeSync(2, `${new Date().toTimeString().slice(0, 8)} ${severity} ${component}: ${redact(message)}\n`);
    return;
  }
  json ??= loadPino();
  const shown = Object.entries(fields ?? {}).map(([key, value]) => [
    key,
    typeof value === 'string' ? redact(value) : value,
  ]);
  json[severity]({ component, ...Object.fromEntries(shown) }, redact(message));
}

/** Logs go to stderr: readable and quiet on a terminal, JSON otherwise. */
export function createLogger(component: string): Logger {
  const at = (severity: Severity) => (message: string, fields?: Fields) => write(severity, component, message, fields);
  return { debug: at('debug'), info: at('info'), warn: at('warn'), error: at('error') };
}
