// Follows DIR/logs, whose lines are "TIME LEVEL HOST ...", and writes an alert to DIR/alerts for each minute in which a
// host had three errors. SERVICE/owners/HOST says whose host it is, as { "team": "..." }.
// millrace submit examples/alerts/job.ts DIR http://localhost:3000
import { Context, count, fileSink, fileSource, tumbling } from 'millrace';
import { teamOf } from './owners.js';

const [dir = '', service = ''] = process.argv.slice(2);
const LINE = /^(\d{4}-\S+) ([A-Z]+) (\S+)/;

// There is no dead-letter sink: it would take every alert while the service is down. The batch fails instead, and runs
// again at the next start.
const query = await new Context({ name: 'alerts' })
  .readStream(fileSource(`${dir}/logs`))
  .flatMap((line) => {
    const [, time, level, host] = LINE.exec(line) ?? [];
    return time && host ? [{ time, level, host }] : [];
  })
  // Before the filter, so that quiet lines move time on too.
  .withWatermark(({ time }) => time, '5s')
  .filter(({ level }) => level === 'ERROR')
  .groupBy(({ host }) => host)
  .window(tumbling('1m'))
  .agg({ errors: count() }, { name: 'errors' })
  .filter(({ errors }) => errors >= 3)
  .mapAsync(
    async ({ key: host, window, errors }, { signal }) => ({
      host,
      minute: new Date(window.start),
      errors,
      team: await teamOf(service, host, signal),
    }),
    { concurrency: 8 },
  )
  .writeStream(fileSink(`${dir}/alerts`, { format: 'jsonl' }), { checkpoint: `${dir}/checkpoint` });
await query.awaitTermination();
