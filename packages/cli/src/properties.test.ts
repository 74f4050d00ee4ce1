import { expect, it } from 'vitest';
import { parseProperties } from './properties.js';

it.each([
  ['a 1\nb=2\nc: 3\nd\t=\t4  \n', { a: '1', b: '2', c: '3', d: '4' }],
  ['# note\r\n  ! note \\\r\n\r\na 1\rb\u00a02', { a: '1', b: '2' }],
  ['master millrace://a:1?x=y # kept', { master: 'millrace://a:1?x=y # kept' }],
  ['a one,\\\n   two\nb=\nc x\\', { a: 'one,two', b: '', c: 'x' }],
  [String.raw`a\ b\:c=millrace\://caf\u00e9\\`, { 'a b:c': 'millrace://café\\' }],
  [String.raw`dir C:\temp\new\users`, { dir: String.raw`C:\temp\new\users` }],
  ['a x\\ \nb 2', { a: 'x ', b: '2' }],
  ['dir C:\\temp\\\t\nb 2', { dir: 'C:\\temp\\', b: '2' }],
])('reads %j', (text, expected) => {
  expect(Object.fromEntries(parseProperties(text, 'f').map(({ key, value }) => [key, value]))).toEqual(expected);
});

it.each(['a 1\nlonely', 'a 1\n=2'])('names the broken line of %j', (text) => {
  expect(() => parseProperties(text, 'my.conf')).toThrow('my.conf:2: ');
});
