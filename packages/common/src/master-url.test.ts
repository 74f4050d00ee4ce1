import { availableParallelism } from 'node:os';
import { expect, it } from 'vitest';
import { parseMasterUrl } from './master-url.js';

it.each([
  ['local', { kind: 'local', cores: 1 }],
  ['local[4]', { kind: 'local', cores: 4 }],
  ['local[*]', { kind: 'local', cores: availableParallelism() }],
  ['local-cluster[2, 1, 512]', { kind: 'local-cluster', workers: 2, cores: 1, memoryBytes: 536_870_912 }],
  [' millrace://a/ ', { kind: 'cluster', addresses: ['a:7077'] }],
  ['spark://a-1.example:1,[::1]:2', { kind: 'cluster', addresses: ['a-1.example:1', '[::1]:2'] }],
])('reads %j', (text, url) => {
  expect(parseMasterUrl(text)).toEqual(url);
});

it.each([
  '',
  'yarn',
  'a:7077',
  'http://a:7077',
  'local[0]',
  'local[-1]',
  'local[99999]',
  'local-cluster[2,1]',
  'local-cluster[0,1,512]',
  'millrace://',
  'millrace://a:0',
  'millrace://[fe80::1%eth0]:1',
  'millrace://a:65536',
  'millrace://a:1,',
  'millrace://a:1/path',
  'millrace://[nonsense]:1',
])('refuses %j', (text) => {
  expect(() => parseMasterUrl(text)).toThrow(`'${text}' is not a master URL`);
});
