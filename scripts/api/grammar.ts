// The command line's grammar, read from the built command's own help.
import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { CLI } from './page.js';

export interface Flag {
  /** Such as `-f` and `--follow`. */
  readonly names: readonly string[];
  /** Such as `<id>`, if it takes a value. */
  readonly value: string | undefined;
  readonly fallback: string | undefined;
}

export interface CommandGrammar {
  /** The words after `millrace`. */
  readonly path: readonly string[];
  readonly usage: string;
  readonly flags: readonly Flag[];
}

/** The entries of one part of a help text, each on one line. */
function entriesUnder(heading: string, help: string): string[] {
  const [, part = ''] = new RegExp(`^${heading}:\\n((?: .*\\n)+)`, 'm').exec(help) ?? [];
  return part.replace(/\n {3,}/g, ' ').match(/\S.*/g) ?? [];
}

function parseFlag(entry: string): Flag {
  const [head = ''] = entry.split('  ');
  return {
    names: head.match(/(?<!\S)--?[\w-]+/g) ?? [],
    value: /[<[].*/.exec(head)?.[0],
    fallback: /\(default: "(.*)"\)$/.exec(entry)?.[1],
  };
}

/** The command at `path`, and then all those under it. */
export async function readGrammar(path: readonly string[] = []): Promise<CommandGrammar[]> {
  const { stdout: help } = await promisify(execFile)(process.execPath, [CLI, ...path, '--help']);
  const own = {
    path,
    usage: /^Usage: (.*)/.exec(help)?.[1] ?? '',
    flags: entriesUnder('Options', help).map(parseFlag),
  };
  const names = entriesUnder('Commands', help).map((entry) => entry.split(' ')[0] ?? '');
  const below = await Promise.all(names.filter((name) => name !== 'help').map((name) => readGrammar([...path, name])));
  return [own, ...below.flat()];
}
