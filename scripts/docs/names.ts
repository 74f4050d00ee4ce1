// Settings, flags, variables, error codes, metrics and paths that the pages name must exist.
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { SETTINGS } from '@millrace/common';
import { ROOT } from '../api/page.js';
import { type Page, problemAt } from './pages.js';

/** Of other programs. */
const FOREIGN = [
  ...['AWS_ACCESS_KEY_ID', 'AWS_SECRET_ACCESS_KEY', 'AWS_PROFILE', 'AWS_REGION', 'NODE_PATH'],
  ...['--auto-compaction-retention', '--max-request-bytes', '--heap-growing-percent', '--jars', '--py-files', '--test'],
];
/** A dotted name that starts as some setting does. */
const SETTING = new RegExp(
  `^(?:spark\\.)?((?:${[...new Set(Object.keys(SETTINGS).map((key) => key.split('.')[0]))].join('|')})(?:\\.\\w+)+)(?:=|$)`,
);
const FILE_NAME = /\.(ts|js|log|gz|proto)$|\.log\./;

function textUnder(folders: readonly string[]): string {
  return folders
    .flatMap((folder) =>
      readdirSync(join(ROOT, folder), { recursive: true, encoding: 'utf8' }).map((name) => join(ROOT, folder, name)),
    )
    .filter((path) => /(?<!\.test)\.(ts|md)$/.test(path))
    .map((path) => readFileSync(path, 'utf8'))
    .join('\n');
}

export function checkNames(pages: readonly Page[]): string[] {
  const api = `${textUnder(['api'])} ${FOREIGN.join(' ')}`;
  // The checkout's own tools have flags and variables too.
  const tools =
    textUnder(['bench', 'examples', 'test', 'scripts/services']) + readFileSync(join(ROOT, 'docker-compose.yml'));
  const has = (text: string, name: string): boolean => new RegExp(`(?<![\\w-])${name}(?![\\w-])`).test(text);

  function lackOf(text: string): string | undefined {
    const key = FILE_NAME.test(text) ? undefined : SETTING.exec(text)?.[1];
    if (key && !Object.hasOwn(SETTINGS, key)) return `there is no setting ${key}`;
    const [flag, bare] = /^--([a-z][\w-]*)/.exec(text) ?? [];
    if (flag && !has(api, flag) && !has(tools, flag) && !has(tools, `${bare}'?: \\{ type`))
      return `there is no flag ${flag}`;
    const name = /^(?:[A-Z]+(?:_[A-Z\d]+)+|millrace_(?:stream|job|process|cluster|master|worker)_\w+)\b/.exec(
      text,
    )?.[0];
    if (name && !has(api, name) && !has(tools, name)) return `nothing is called ${name}`;
    const isPath = /^(?:packages|examples|scripts|test|bench|deploy|proto|docs|api)\/[\w./-]*$/.test(text);
    return isPath && !existsSync(join(ROOT, text)) ? `there is no ${text}` : undefined;
  }

  return pages.flatMap((page) => {
    const inBlocks = page.blocks.flatMap(({ text, line }) =>
      (text.match(/\bMILLRACE_\w+|\bexamples\/[\w./-]+/g) ?? []).map((name) => ({ text: name, line })),
    );
    return [...page.spans, ...inBlocks].flatMap(({ text, line }) => {
      const lack = lackOf(text);
      return lack ? problemAt(page, line, lack) : [];
    });
  });
}
