// Shell samples, and commands within prose, may use only what exists.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Config, errorMessage, parseMasterUrl, SETTINGS } from '@millrace/common';
import { parse } from 'shell-quote';
import type { CommandGrammar } from '../api/grammar.js';
import { ROOT } from '../api/page.js';
import { type Page, problemAt } from './pages.js';

const OTHER_PROGRAMS =
  'cat cd chmod curl docker echo export git kill kubectl mkdir nc node npx openssl psql .ci/run'.split(' ');
const NPM_COMMANDS = ['install', 'ci', 'init', 'pack', 'pkg', 'start', 'test'];
const SCRIPTS = Object.keys(JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8')).scripts);

/** The words of each simple command in a script, without its variables and redirections. */
function commandsIn(script: string): string[][] {
  const lines = script.replace(/\\\n/g, ' ').match(/(?:#.*|'[^']*'|[^\n])+/g) ?? [];
  return lines.flatMap((line) => {
    const commands: string[][] = [[]];
    let isTarget = false;
    for (const entry of parse(line.replace(/\$\([^()]*\)/g, 'OUTPUT'), (name) => `$${name}`)) {
      const word = typeof entry === 'string' ? entry : 'pattern' in entry ? entry.pattern : undefined;
      const operator = typeof entry === 'object' && 'op' in entry && word === undefined ? entry.op : undefined;
      const command = commands.at(-1) ?? [];
      if (operator && !/[<>]/.test(operator)) commands.push([]);
      if (word !== undefined && !isTarget && (command.length > 0 || !/^\w+=/.test(word))) command.push(word);
      isTarget = /[<>]/.test(operator ?? '');
    }
    return commands.filter((words) => words.length > 0);
  });
}

function checkValue(flag: string, value: string): void {
  if (flag === '--master' && /[:[]/.test(value)) parseMasterUrl(value);
  if (flag !== '--conf' || value === 'key=value') return;
  const [, key = '', given] = /^(?:spark\.)?([^=]*)=?(.*)/.exec(value) ?? [];
  if (!Object.hasOwn(SETTINGS, key)) throw new Error(`there is no setting ${key}`);
  new Config({ [key]: given });
}

/** `words` follow `millrace`. */
function checkMillrace(words: readonly string[], grammar: readonly CommandGrammar[]): void {
  const { path, flags } = grammar.findLast((command) => command.path.every((word, at) => word === words[at])) ?? {
    path: [],
    flags: [],
  };
  const name = ['millrace', ...path].join(' ');
  const hasCommands = grammar.some(
    (other) => other.path.length > path.length && other.path.join(' ').startsWith(path.join(' ')),
  );
  for (let at = path.length; at < words.length; at++) {
    const [word = '', inline] = (words[at] ?? '').replace(/^\[(.*)\]$/, '$1').split(/=(.*)/);
    if (!word.startsWith('-')) {
      if (hasCommands) throw new Error(`${name} has no command ${word}`);
      // The rest is the program's own.
      if (name === 'millrace submit') return;
      continue;
    }
    const flag = flags.find(({ names }) => names.includes(word));
    if (!flag) throw new Error(`${name} has no flag ${word}`);
    const value = flag.value && (inline ?? words[++at]);
    if (value) checkValue(word, value);
  }
}

function checkCommand(words: readonly string[], grammar: readonly CommandGrammar[]): void {
  const [program = '', verb = '', script = ''] = words.filter((word, at) => at === 0 || !word.startsWith('-'));
  if (program === 'npm' && verb === 'run' && !SCRIPTS.includes(script))
    throw new Error(`there is no npm script ${script}`);
  if (program === 'npm' && !['run', ...NPM_COMMANDS].includes(verb))
    throw new Error(`npm ${verb} is not a known command`);
  if (!['millrace', 'npm', ...OTHER_PROGRAMS].includes(program)) throw new Error(`${program} is not a known program`);
  const at = words.indexOf('millrace');
  if (at < 0 || !['millrace', 'npx', 'docker'].includes(program)) return;
  // After an entry point comes the name of a service.
  checkMillrace(words.slice(at + (words[at - 1] === '--entrypoint' ? 2 : 1)), grammar);
}

export function checkCommands(pages: readonly Page[], grammar: readonly CommandGrammar[]): string[] {
  return pages.flatMap((page) => {
    const scripts = [
      ...page.blocks.filter(({ language }) => language === 'sh'),
      ...page.spans.flatMap(({ text, line }) => {
        if (/^(npx |millrace |npm )(?!\d)/.test(text)) return { text, line };
        if (/^--conf \S+=/.test(text)) return { text: `millrace submit ${text}`, line };
        return /^(submit|status|logs) -/.test(text) ? { text: `millrace ${text}`, line } : [];
      }),
    ];
    return scripts.flatMap(({ text, line }) =>
      commandsIn(text).flatMap((words) => {
        try {
          checkCommand(words, grammar);
          return [];
        } catch (error) {
          return problemAt(page, line, errorMessage(error));
        }
      }),
    );
  });
}
