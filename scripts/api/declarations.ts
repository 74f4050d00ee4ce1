// The shipped declarations, as API Extractor reads them: every signature that an import can reach.
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Extractor, ExtractorConfig, ExtractorLogLevel } from '@microsoft/api-extractor';
import { codeList, ROOT, table } from './page.js';

const ENTRY = join(ROOT, 'dist/api-entry.d.ts');

/** The declarations that `exports` reaches, sorted and without comments. */
function extract(exports: readonly string[], scratch: string): string {
  writeFileSync(ENTRY, exports.join('\n'));
  const compilerOptions = { module: 'nodenext', target: 'es2022', types: ['node'], strict: true, skipLibCheck: true };
  const config = ExtractorConfig.prepare({
    configObjectFullPath: undefined,
    packageJsonFullPath: join(ROOT, 'package.json'),
    configObject: {
      ...{ projectFolder: ROOT, mainEntryPointFilePath: ENTRY, newlineKind: 'lf' },
      compiler: { overrideTsconfig: { compilerOptions, files: [ENTRY] } },
      apiReport: {
        ...{ enabled: true, includeForgottenExports: true },
        ...{ reportFolder: scratch, reportTempFolder: scratch, reportFileName: 'report' },
      },
      messages: { compilerMessageReporting: { default: { logLevel: ExtractorLogLevel.Error } } },
    },
  });
  const errors: string[] = [];
  try {
    Extractor.invoke(config, {
      localBuild: true,
      messageCallback(message) {
        message.handled = true;
        if (message.logLevel === ExtractorLogLevel.Error) errors.push(message.formatMessageWithLocation(ROOT));
      },
    });
  } finally {
    rmSync(ENTRY);
  }
  if (errors.length > 0) throw new Error(`The declarations have errors:\n${errors.join('\n')}`);
  const [, code = ''] = /```ts\n(.*)```/s.exec(readFileSync(join(scratch, 'report.api.md'), 'utf8')) ?? [];
  return code
    .replace(/^ *\/\/.*\n/gm, '')
    .replace(/\n{3,}/g, '\n\n')
    .trim();
}

/** What each entry point exports, and the declarations behind them all. */
export async function librarySections(scratch: string): Promise<string> {
  const manifest = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
  const entries = Object.entries<{ types?: string }>(manifest.exports).flatMap(([path, { types }]) =>
    types ? [{ name: join('millrace', path), file: join('..', types).replace(/\.d\.ts$/, '.js') }] : [],
  );
  const code = extract(
    entries.flatMap(({ file }, at) => [`export * from '${file}';`, `export * as entry${at} from '${file}';`]),
    scratch,
  );
  const namespace = (at: number | string) => new RegExp(`^declare namespace entry${at} \\{([^]*?)\\n\\}\\n*`, 'gm');
  const rows = await Promise.all(
    entries.map(async ({ name }, at) => {
      const declared =
        namespace(at)
          .exec(code)?.[1]
          ?.match(/^ {8}\w+/gm) ?? [];
      const values = Object.keys(await import(name)).sort();
      const types = declared.map((line) => line.trim()).filter((each) => !values.includes(each));
      return [`\`${name}\``, codeList(values), codeList(types.sort())];
    }),
  );
  return [
    '## Imports',
    table(['Module', 'Values', 'Types only'], rows),
    '## Declarations',
    'One without `export` shapes a public signature, and cannot be imported.',
    `\`\`\`ts\n${code.replace(namespace('\\d+'), '')}\n\`\`\``,
  ].join('\n\n');
}

/** The types of what `status --json` and `checkpoint inspect --json` print. */
export function commandOutputs(scratch: string): string {
  const code = extract(
    [
      "export type { ClusterStatus } from './types/common/src/generated/cluster.js';",
      "export type { CheckpointReport } from './types/streaming/src/checkpoint/inspect.js';",
    ],
    scratch,
  );
  // Each message also has a codec, which is no part of the output.
  const types = code.split(/\n\n(?=\S)/).filter((declaration) => !/^(import|namespace) |MessageFns/.test(declaration));
  return `\`\`\`ts\n${types.join('\n\n').replaceAll('\n\n    ', '\n    ')}\n\`\`\``;
}
