import { expect, it } from 'vitest';
import { absoluteLocation } from './open-store.js';

it.each([
  's3:/bucket/out',
  'S3A:bucket',
  'abfs:/box/a',
  'webhdfs://[:::]/a',
  'webhdfs://host:99999/a',
  'file:///a%00b',
])('refuses %j, which is neither a local folder nor a place that can be reached', (location) => {
  expect(() => absoluteLocation(location)).toThrow(expect.objectContaining({ code: 'BAD_LOCATION' }));
});

it('reads a remote location after a stray blank, and a local one that merely has a colon', () => {
  expect([' s3://bucket/a', '/data/s3:/a'].map(absoluteLocation)).toEqual(['s3://bucket/a', '/data/s3:/a']);
});
