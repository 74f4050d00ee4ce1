// Apache's common and combined log formats, which nginx writes too.

export interface Request {
  readonly client: string;
  /** Epoch milliseconds. */
  readonly time: number;
  /** Both are empty if the client sent no proper request. */
  readonly method: string;
  readonly path: string;
  readonly status: number;
  readonly bytes: number;
  /** As logged, with any backslash escapes. Undefined where the log has none. */
  readonly referrer: string | undefined;
  readonly userAgent: string | undefined;
}

const TEXT = String.raw`((?:[^"\\]|\\.)*)`;
const COMMON = new RegExp(String.raw`^(\S+) \S+ .+? \[([^[\]]+)\] "${TEXT}" (\d{3}) (\d+|-)(?= |$)`);
const COMBINED_END = new RegExp(`^ "${TEXT}" "${TEXT}"(?= |$)`);
const TIME = /^(\d\d)\/(\w{3})\/(\d{4}):(\d\d:\d\d:\d\d) ([+-]\d\d)(\d\d)$/;
const MONTHS = ['Jan', 'Feb', 'Mar', 'Apr', 'May', 'Jun', 'Jul', 'Aug', 'Sep', 'Oct', 'Nov', 'Dec'];

function parseTime(text: string): number {
  const [, day, name = '', year, clock, hours, minutes] = TIME.exec(text) ?? [];
  const month = String(MONTHS.indexOf(name) + 1).padStart(2, '0');
  const time = Date.parse(`${year}-${month}-${day}T${clock}${hours}:${minutes}`);
  if (Number.isNaN(time)) throw new SyntaxError(`'${text}' is not a time such as 17/May/2015:10:05:03 +0000.`);
  return time;
}

const unlessDash = (field: string | undefined): string | undefined => (field === '-' ? undefined : field);

/** Throws if the line is no request. One that is cut off after its size passes, unless `strict` is set. */
export function parseLine(line: string, { strict = false } = {}): Request {
  const match = COMMON.exec(line);
  if (!match) throw new SyntaxError('The line is not in the common or the combined log format.');
  const [start, client = '', time = '', request = '', status, bytes] = match;
  const rest = line.slice(start.length).trimEnd();
  const end = COMBINED_END.exec(rest);
  if (strict && rest !== '' && !end) throw new SyntaxError('The line is cut off in its referrer or user agent.');
  const [, method = '', path = ''] = /^([A-Z]+) (\S+)/.exec(request) ?? [];
  return {
    client,
    time: parseTime(time),
    method,
    path,
    status: Number(status),
    bytes: Number(unlessDash(bytes) ?? 0),
    referrer: unlessDash(end?.[1]),
    userAgent: unlessDash(end?.[2]),
  };
}
