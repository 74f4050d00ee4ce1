import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { copyOf, RELEASES, resume } from '../../compatibility/releases.js';
import { numbersIn, range, startProxy, valued } from './harness.js';

function swap(frame, from, to) {
  for (let at = frame.indexOf(from, 0, 'hex'); at >= 0; at = frame.indexOf(from, at + 1, 'hex'))
    frame.write(to, at, 'hex');
}

export function compatibilityCases({ broker, java }) {
  it.each(RELEASES)('goes on from the offsets and the marker of %s, and refuses a later marker', async (release) => {
    const dir = copyOf(release, ['kafka']);
    const { topics, inputTopicId, marker } = JSON.parse(readFileSync(join(dir, 'kafka/broker.json'), 'utf8'));
    for (const [topic, values] of Object.entries(topics)) {
      await java('create', topic);
      await java('write', topic, { records: valued(values) });
    }
    await java('write', 'kept-in', { records: valued(range(4, 8)) });
    // A broker chooses a topic's id, so the proxy shows the new topic under the recorded one.
    const id = await java('topicId', 'kept-in');
    const proxy = await startProxy(
      broker.address,
      (_, answer) => swap(answer, id, inputTopicId),
      (request) => swap(request, inputTopicId, id),
    );
    await java('setNote', 'kept-out', { ...marker, note: 'millrace 999 batch one' });
    await expect(resume(release, dir, [`kafka=${proxy}`])).rejects.toThrow('cannot read the marker');
    await java('setNote', 'kept-out', marker);
    await resume(release, dir, [`kafka=${proxy}`]);
    expect(numbersIn(await java('read', 'kept-out'))).toEqual(range(12));
    for (const topic of Object.keys(topics)) await java('delete', topic);
  });
}
