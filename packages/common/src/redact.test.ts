import { expect, test } from 'vitest';
import { redact, redactSettings } from './redact.js';
import { setSecurity } from './secret.js';

setSecurity({ secret: 'the-cluster-$&-word' });

test.each([
  ['sent the-cluster-$&-word twice: the-cluster-$&-word', 'sent [redacted] twice: [redacted]'],
  ['postgres://ann:p@ss@db:5432/shop', 'postgres://ann:[redacted]@db:5432/shop'],
  ['redis://:pw@cache', 'redis://:[redacted]@cache'],
  ['https://a.example/x?sv=1&sig=abc%3D&se=2', 'https://a.example/x?sv=1&sig=[redacted]&se=2'],
  ['AccountName=a;AccountKey=b64==;x=1', 'AccountName=a;AccountKey=[redacted];x=1'],
  ["host=db password='two words' user=ann", 'host=db password=[redacted] user=ann'],
  ['it exited (bad token=a)b).', 'it exited (bad token=[redacted]).'],
  ['it exited (bad token=[redacted]).', 'it exited (bad token=[redacted]).'],
  ['(twice) password=ab:)', '(twice) password=[redacted]'],
  ['Unexpected token: } at http://host:80/a@b', 'Unexpected token: } at http://host:80/a@b'],
])('redact(%j)', (text, shown) => expect(redact(text)).toBe(shown));

test('settings are hidden by name and by value', () => {
  const settings = { 'db.password': 'a', 's3.accessKey': 'b', feed: 'mqtt://u:c@h', 'streaming.state.keyGroups': '8' };
  expect(Object.values(redactSettings(settings))).toEqual(['[redacted]', '[redacted]', 'mqtt://u:[redacted]@h', '8']);
});
