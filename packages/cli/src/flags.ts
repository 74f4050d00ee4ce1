import { MillraceError, nearMiss } from '@millrace/common';
import type { Command } from 'commander';

/** A hyphen, or what word processors and web pages make of one. */
const DASHES = /^[-\u2010-\u2015\u2212]+(?=.)/;
const BUNDLED_ALREADY = ['--jars', '--py-files', '--packages'];

/**
 * Refuses a flag that the command lacks, and names the one that was meant. A pasted en dash would otherwise pass for a
 * file name. With `untilOperand`, all that follows the first operand is someone else's.
 */
export function checkFlags(command: Command, args: readonly string[], untilOperand: boolean): void {
  const options = command.createHelp().visibleOptions(command);
  for (let index = 0; index < args.length && args[index] !== '--'; index++) {
    const arg = args[index] as string;
    if (!DASHES.test(arg)) {
      if (untilOperand) return;
      continue;
    }
    const given = arg.split('=', 1)[0] as string;
    const option = options.find(({ long, short }) => long === given || short === given);
    if (!option)
      throw unknownFlag(
        command.name(),
        given,
        options.flatMap(({ long }) => long ?? []),
      );
    if (!option.required || given !== arg) continue;
    const value = args[++index];
    if (value === undefined || options.some(({ long }) => long === value)) {
      throw new MillraceError('BAD_USAGE', `${given} needs a value: ${option.flags}.`);
    }
  }
}

function unknownFlag(command: string, given: string, known: readonly string[]): MillraceError {
  const plain = given.replace(DASHES, '--').replace(/[\u2010-\u2015\u2212]/g, '-');
  if (BUNDLED_ALREADY.includes(plain)) {
    return new MillraceError('BAD_USAGE', `${plain} is not needed: what the program imports is bundled already.`, {
      hint: 'Leave it out. To ship data files, use --files.',
    });
  }
  const meant = nearMiss(plain, known);
  const problem = `'millrace ${command}' has no flag ${given}.${meant ? ` Did you mean ${meant}?` : ''}`;
  const pasted = /[\u2010-\u2015\u2212]/.test(given);
  return new MillraceError('UNKNOWN_FLAG', problem, {
    hint: pasted ? 'It holds a typographic dash. Type plain hyphens.' : `'millrace ${command} --help' lists the flags.`,
  });
}

/** Flags that say where a program runs, and that a program is unlikely to have itself. */
const PLACING =
  /^--(master|deploy-mode|supervise|properties-file|total-executor-cores|(executor|driver)-(cores|memory))(?==|$)/;

/** The warning for a flag of `submit` that came after the entry file, and so went to the program. */
export function misplacedFlag(app: string, args: readonly string[]): string | undefined {
  const flag = args.map((arg) => PLACING.exec(arg)?.[0]).find(Boolean);
  return flag && `${flag} comes after ${app}, so it goes to the program. To give it to submit, put it before ${app}.`;
}

export function unknownCommand(given: string, known: readonly string[]): MillraceError {
  const meant = /\.[cm]?[jt]s$/.test(given) ? `submit ${given}` : nearMiss(given, known);
  const problem = `There is no command '${given}'.${meant ? ` Did you mean 'millrace ${meant}'?` : ''}`;
  return new MillraceError('BAD_USAGE', problem, {
    hint: `The commands are ${known.join(', ')}. submit runs a program.`,
  });
}
