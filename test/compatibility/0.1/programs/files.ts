// File sources that are part read, and a batch whose manifest is made but whose files and dead letters are not out.
import { appendFileSync, mkdirSync } from 'node:fs';
import { dirname } from 'node:path';
import { gzipSync } from 'node:zlib';
import { type Context, fileSink, fileSource } from 'millrace';
import { dieAt, linesIn, type Step } from './common.js';

const utf16 = (text: string): Buffer => Buffer.from(text, 'utf16le');

const ADDED: Record<string, Record<string, string | Buffer>> = {
  begin: {
    ...{ 'text/plain': 'plain 1\r\n', 'text/wide': utf16('\ufeffwide 1\n'), 'text/1.gz': gzipSync('packed 1\n') },
    ...{ 'json/a.jsonl': '"json 1"\n{bad 1\n', 'csv/a.csv': 'Report\n\nname;n\ncsv;1\n' },
    ...{ 'single.log': 'single 1\n', 'fresh/old': 'passed over\n' },
  },
  crash: {
    ...{ 'text/plain': 'plain 2\r\n', 'text/wide': utf16('wide 2\n'), 'text/2.gz': gzipSync('packed 2\n') },
    ...{
      'json/a.jsonl': '{bad 2\n"json 2"\n',
      'csv/a.csv': 'csv;2\n',
      'single.log': 'single 2\n',
      'fresh/2': 'fresh 2\n',
    },
  },
  resume: {
    ...{ 'text/plain': 'plain 3\r\n', 'text/wide': utf16('wide 3\n'), 'text/3.gz': gzipSync('packed 3\n') },
    ...{
      'json/a.jsonl': '"json 3"\n{bad 3\n',
      'csv/a.csv': 'csv;3\n',
      'single.log': 'single 3\n',
      'fresh/3': 'fresh 3\n',
    },
  },
};

export async function files(context: Context, dir: string, step: Step) {
  for (const [name, data] of Object.entries(ADDED[step] ?? {})) {
    mkdirSync(dirname(`${dir}/input/${name}`), { recursive: true });
    appendFileSync(`${dir}/input/${name}`, data);
  }
  if (step === 'crash') dieAt('file-sink-step', 'manifestCreated');
  const query = await context
    .readStream(fileSource(`${dir}/input/text`), { name: 'text' })
    .union(
      context.readStream(fileSource<string>(`${dir}/input/json/*.jsonl`, { format: 'jsonl' }), { name: 'json' }),
      context
        .readStream(fileSource(`${dir}/input/csv`, { format: 'csv' }), { name: 'csv' })
        .map((row) => `${row.name} ${row.n}`),
      context.readStream(fileSource(`${dir}/input/single.log`), { name: 'single' }),
      context.readStream(fileSource(`${dir}/input/fresh`, { newFilesOnly: true }), { name: 'fresh' }),
    )
    // Only the columns that the sink has stored can put the later rows in the same order. A row's step shows
    // whether its staged file was published, or made again.
    .map((line) => line.split(' '))
    .map(([name, n]) => (step === 'resume' ? { step, n, name } : { name, n, step }))
    .writeStream(fileSink(`${dir}/output`, { format: 'csv' }), {
      checkpoint: `${dir}/checkpoint`,
      deadLetters: fileSink(`${dir}/rejected`, { format: 'jsonl' }),
      trigger: 'availableNow',
    });
  await query.awaitTermination();
  return {
    rows: linesIn(`${dir}/output`)
      .filter((line) => line !== 'name,n,step')
      .sort(),
    letters: linesIn(`${dir}/rejected`)
      .map((line) => JSON.parse(line))
      .map(({ record, origin }) => [record, origin.split('/').at(-1)]),
  };
}
