import { fileURLToPath } from 'node:url';
import { expect, it } from 'vitest';
import { formatError, fromErrorInfo, toErrorInfo } from './error-info.js';
import { MillraceError } from './errors.js';
import { ErrorInfo } from './generated/common.js';

const USER = 'at parse (/home/app/job.ts:3:9)';
const ENGINE = `at runTask (${fileURLToPath(new URL('./chunk.js', import.meta.url))}:10:1)`;
const GRPC = 'at onReceiveStatus (/app/node_modules/@grpc/grpc-js/build/src/client.js:193:36)';
const NODE = 'at process.processTicksAndRejections (node:internal/process/task_queues:95:5)';

function at(error, ...frames) {
  error.stack = [`${error.name}: ${error.message}`, ...frames.map((frame) => `    ${frame}`)].join('\n');
  return error;
}

it("keeps the code, hint, cause and the user's frames across a process", () => {
  const cause = at(Object.assign(new TypeError('bad row'), { code: 'E_ROW' }), USER, ENGINE, NODE);
  const error = at(new MillraceError('TASK_FAILED', 'A task failed.', { hint: 'Mend it.', cause }), ENGINE, GRPC);
  const copy = fromErrorInfo(ErrorInfo.decode(ErrorInfo.encode(toErrorInfo(error)).finish()));
  expect(copy).toBeInstanceOf(MillraceError);
  expect(copy).toMatchObject({ code: 'TASK_FAILED', hint: 'Mend it.', cause: { name: 'TypeError', code: 'E_ROW' } });
  expect(formatError(copy)).toBe(`A task failed.\nCaused by: TypeError: bad row\n    ${USER}\nMend it.`);
});

it('keeps every frame of a crash inside the engine', () => {
  expect(toErrorInfo(at(new TypeError('bug'), ENGINE, NODE)).frames).toEqual([ENGINE, NODE]);
});

it('does not take a quoted stack for its own', () => {
  expect(toErrorInfo(at(new Error('remote:\n    at other (/srv/x.js:1:1)'), USER)).frames).toEqual([USER]);
});

it.each([
  ['text', 'Error: text'],
  [undefined, 'Error: undefined'],
  [{ status: 500 }, 'Error: { status: 500 }'],
])('describes a thrown %j', (thrown, text) => {
  expect(formatError(thrown)).toBe(text);
});

it('bounds a huge message and an endless chain of causes', () => {
  const error = at(new Error('x'.repeat(1_000_000)), USER);
  error.cause = error;
  expect(formatError(error).length).toBeLessThan(200_000);
});
