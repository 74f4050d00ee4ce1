// Counts the words that a TCP server sends, batch by batch.
//   nc -lk 9999
//   millrace submit examples/word-count.ts localhost 9999
import { StreamingContext } from 'millrace';

const [host = 'localhost', port = '9999'] = process.argv.slice(2);

const ssc = new StreamingContext({ name: 'word-count', batchInterval: '1s' });
ssc
  .socketTextStream(host, Number(port))
  .flatMap((line) => line.split(/\s+/))
  .filter((word) => word !== '')
  .map((word) => [word, 1])
  .reduceByKey((a, b) => a + b)
  .print();
await ssc.start();
await ssc.awaitTermination();
