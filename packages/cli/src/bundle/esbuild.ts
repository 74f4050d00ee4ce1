// The esbuild settings that both passes share, and its messages as Millrace's.
import { join } from 'node:path';
import { MillraceError } from '@millrace/common';
import type { BuildFailure, BuildOptions, BuildResult, Message } from 'esbuild';

const MAX_ERRORS_SHOWN = 5;
const MAX_LINE_SHOWN = 200;

export function formatMessage({ text, location }: Message): string {
  if (!location) return text;
  const { file, line, column, lineText } = location;
  const quote = lineText.length <= MAX_LINE_SHOWN ? `\n    ${lineText.trim()}` : '';
  return `${file}:${line}:${column + 1}: ${text}${quote}`;
}

function explain(errors: readonly Message[]): MillraceError {
  const lines = errors.slice(0, MAX_ERRORS_SHOWN).map(formatMessage);
  if (errors.length > lines.length) lines.push(`... and ${errors.length - lines.length} more errors.`);
  const missing = /^Could not resolve "(.*)"/.exec(errors[0]?.text ?? '')?.[1];
  if (missing === undefined) return new MillraceError('BUNDLE_FAILED', lines.join('\n'));
  const hint = /^[./]/.test(missing)
    ? 'Check the path, which starts from the importing file.'
    : `Install the package, or pass --external ${missing} if it is installed where the program runs.`;
  return new MillraceError('UNRESOLVED_IMPORT', lines.join('\n'), { hint });
}

let users = 0;

/** Ends esbuild's child process afterwards, which would otherwise live as long as the driver. */
export async function withEsbuild<T>(use: () => Promise<T>): Promise<T> {
  const { stop } = await import('esbuild');
  users++;
  try {
    return await use();
  } finally {
    if (--users === 0) await stop();
  }
}

export async function runEsbuild(
  root: string,
  options: BuildOptions,
): Promise<BuildResult<{ write: false; metafile: true }>> {
  const { build } = await import('esbuild');
  try {
    return await build({
      absWorkingDir: root,
      outfile: join(root, 'bundle.mjs'),
      bundle: true,
      format: 'esm',
      platform: 'node',
      target: 'node20.19',
      // As Node resolves packages: esbuild would otherwise add the bundlers' own `module` condition.
      conditions: [],
      charset: 'utf8',
      legalComments: 'none',
      logLevel: 'silent',
      define: {
        'import.meta': '__millrace_meta',
        __dirname: '__millrace_meta.dirname',
        __filename: '__millrace_meta.filename',
        'require.main': '__millrace.main',
      },
      ...options,
      write: false,
      metafile: true,
    });
  } catch (error) {
    const { errors } = error as Partial<BuildFailure>;
    throw errors?.length ? explain(errors) : error;
  }
}
