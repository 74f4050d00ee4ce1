import { excerpt, MillraceError } from '../errors.js';
import { flag, integer, optional, positiveDuration, setting, text, timer } from './setting.js';

function hostAndPort(value: string, key: string): { readonly host: string; readonly port: number } {
  const [, bracketed, plain, port = '2003'] = /^(?:\[([\da-f:.]+)\]|([\w.-]+))(?::(\d+))?$/i.exec(value.trim()) ?? [];
  const host = bracketed ?? plain;
  if (host === undefined) throw new MillraceError('BAD_CONFIG', `${key} must be host:port, not '${excerpt(value)}'.`);
  return { host, port: integer(1, 65_535)(port, `The port of ${key}`) };
}

/** The dashboard and the metrics. */
export const MONITORING_SETTINGS = {
  'ui.enabled': setting(
    flag,
    'true',
    'Whether a master, a worker or a local driver serves HTTP. Under a test runner, a local driver does only if this is set.',
  ),
  'ui.port': setting(
    integer(0, 65_535),
    '4040',
    "The port of a local driver's dashboard. If the default is taken, a free one is used.",
  ),
  'ui.showConsoleProgress': setting(flag, 'true', 'Whether a long batch job shows a progress bar on a terminal.'),
  'metrics.graphite.address': optional(hostAndPort, "Carbon's plaintext `host:port`. By default, nothing is sent."),
  'metrics.graphite.prefix': setting(text, 'millrace', 'What each Graphite path starts with.'),
  'metrics.graphite.period': setting(timer(positiveDuration), '10s', 'The time between two reports to Graphite.'),
};
