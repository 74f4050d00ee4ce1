// Counts and sums the numbered lines of a socket, until -1 comes: received.ts <port> <checkpoint> <with the log?>
import { StreamingContext } from 'millrace';
import type { Received } from '../write-ahead-log.js';

const [port, checkpoint = '', logged = ''] = process.argv.slice(2);
const conf = { 'streaming.receiver.writeAheadLog.enable': logged };
const ssc = new StreamingContext({ name: 'received', batchInterval: '200ms', conf }).checkpoint(checkpoint);
const commits: Received['commits'] = [];
let [records, sum, sawEnd] = [0, 0, false];

ssc.socketTextStream('127.0.0.1', Number(port)).foreachRDD(async (lines) => {
  const parts = await lines
    .map((line) => Number.parseInt(line, 10))
    .mapPartitions((numbers) => {
      const part = { records: 0, sum: 0, sawEnd: false };
      for (const n of numbers) {
        if (n < 0) part.sawEnd = true;
        else [part.records, part.sum] = [part.records + 1, part.sum + n];
      }
      return [part];
    })
    .collect();
  for (const part of parts) [records, sum, sawEnd] = [records + part.records, sum + part.sum, sawEnd || part.sawEnd];
});
ssc.addStreamingListener({
  onBatchCompleted({ processingEndTime }) {
    if (records > 0) commits.push({ atMs: processingEndTime, records });
    if (sawEnd) void ssc.stop();
  },
});
await ssc.start();
await ssc.awaitTermination();
console.log(JSON.stringify({ commits, records, sum } satisfies Received));
