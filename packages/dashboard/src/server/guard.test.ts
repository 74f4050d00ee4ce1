import { setSecurity } from '@millrace/common';
import { expect, test } from 'vitest';
import { guardRequest } from './guard.js';

const SECRET = 'a-secret-for-this-test';
const BROWSER = { 'user-agent': 'Mozilla/5.0' };
const FORM = { 'content-type': 'application/x-www-form-urlencoded' };

function statusOf(secret, line, headers) {
  setSecurity({ secret });
  const [method, url] = line.split(' ');
  return guardRequest({ method, url, headers: { host: 'localhost:8080', ...headers } })?.status ?? 200;
}

test.each([
  ['GET /json', {}, 200],
  ['GET /json', { host: '[::1]:8080' }, 200],
  ['GET /json', { ...BROWSER, 'sec-fetch-site': 'none' }, 200],
  ['POST /kill', { ...FORM, 'user-agent': 'curl/8.0' }, 200],
  ['POST /kill', { ...BROWSER, origin: 'http://localhost:8080', 'sec-fetch-site': 'same-origin' }, 200],
  ['GET /', { 'sec-fetch-site': 'cross-site' }, 200],
  ['GET /healthz', { host: 'master:8080' }, 200],
  ['POST /kill', { origin: 'http://other.example' }, 403],
  ['POST /kill', { origin: 'http://localhost:3000' }, 403],
  ['POST /kill', { origin: 'null' }, 403],
  ['GET /json', { 'sec-fetch-site': 'cross-site' }, 403],
  ['GET /json', { 'sec-fetch-site': 'same-site' }, 403],
  ['GET /json', { host: 'other.example:8080', 'sec-fetch-site': 'same-origin' }, 403],
  ['GET /json', { host: '127.0.0.1.other.example' }, 403],
  ['POST /kill', { ...BROWSER, ...FORM }, 415],
])('with no secret, %s with %j gets %i', (line, headers, status) => {
  expect(statusOf(undefined, line, headers)).toBe(status);
});

test.each([
  ['GET /json', { authorization: `Bearer ${SECRET}`, host: 'master:8080' }, 200],
  ['GET /app.js', {}, 200],
  ['GET /readyz?verbose', {}, 200],
  ['GET /json', {}, 401],
  ['GET /json', { authorization: SECRET }, 401],
  ['GET /json?a=.js', {}, 401],
  ['GET /api/jobs/a.js', {}, 401],
  ['GET /assets/../json', {}, 401],
  ['POST /healthz', {}, 401],
])('with a secret, %s with %j gets %i', (line, headers, status) => {
  expect(statusOf(SECRET, line, headers)).toBe(status);
});
