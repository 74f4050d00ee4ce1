import { expect, test } from 'vitest';
import { EventParser } from './feed-parser.js';

const message = (data, id = '') => ({ id, event: 'message', data });

test.each([
  ['\ufeffdata: a\r\ndata:b\rdata:  é\n\r\n', [message('a\nb\n é')], '', 0],
  [
    ': comment\nevent: tick\nid: 1\ndata\n\ndata: x\n\n',
    [{ id: '1', event: 'tick', data: '' }, message('x', '1')],
    '1',
    0,
  ],
  ['id: 1\nevent: lost\n\nid: 2\0\ndata: a:b\n\nid: 3\ndata: cut\n', [message('a:b', '1')], '1', 0],
  ['id: 1\n\nid\ndata: a\n\n', [message('a')], '', 0],
  [
    `data: a\n\ndata: b\ndata: ${'x'.repeat(40)}\ndata: c\nid: 7\n\ndata: d\n\n`,
    [message('a'), message('d', '7')],
    '7',
    1,
  ],
  [`${'data: 0123456789\n'.repeat(4)}\ndata: d\n\n`, [message('d')], '', 1],
])('%j, in packets of any size', (text, events, lastEventId, refusals) => {
  const bytes = Buffer.from(text);
  for (let size = 1; size <= bytes.length; size++) {
    const refused = [];
    const parser = new EventParser(
      { source: 'feed', maxLineBytes: 32, onBadRecord: (error) => refused.push(error.code) },
      undefined,
    );
    for (let at = 0; at < bytes.length; at += size) parser.push(bytes.subarray(at, at + size));
    parser.end();
    expect([parser.take(), parser.lastEventId, refused]).toEqual([
      events,
      lastEventId,
      Array(refusals).fill('LINE_TOO_LONG'),
    ]);
  }
});
