// Keeps a running count of each word, exactly once. The sender must be able to resume from a line number.
import { connect } from 'node:net';
import { createInterface } from 'node:readline';
import { fileSink, Receiver, type State, StreamingContext } from 'millrace';

const [port, output = '', checkpoint = ''] = process.argv.slice(2);

/** Tells the sender how many lines are safe: once on connecting, and again after each message. */
class ResumingReceiver extends Receiver<string, number> {
  async onStart(signal: AbortSignal): Promise<void> {
    const socket = connect({ host: '127.0.0.1', port: Number(port), signal });
    let position = this.position ?? 0;
    socket.write(`${position}\n`);
    for await (const message of createInterface({ input: socket })) {
      const lines: string[] = JSON.parse(message);
      position += lines.length;
      await this.store(lines, { position });
      socket.write(`${position}\n`);
    }
    this.restart('The sender hung up.');
  }
}

const ssc = await StreamingContext.getOrCreate(checkpoint, () => {
  const conf = { 'streaming.receiver.writeAheadLog.enable': true };
  const ssc = new StreamingContext({ name: 'running-counts', batchInterval: '500ms', conf });
  const totals = ssc
    .receiverStream(new ResumingReceiver())
    .flatMap((line) => line.split(/\s+/))
    .filter((word) => word !== '')
    .map((word) => [word, 1])
    .reduceByKey((a, b) => a + b)
    .mapWithState(
      (word, count = 0, state: State<number>) => {
        state.update((state.getOption() ?? 0) + count);
        return [word, state.get()];
      },
      { name: 'totals' },
    );
  totals.writeTo(fileSink(output, { format: 'jsonl' }));
  totals.foreachRDD(async (rdd, { id }) => {
    const top = (await rdd.collect()).sort((a, b) => b[1] - a[1]).slice(0, 5);
    if (top.length > 0) console.log(`batch ${id}: ${top.map(([word, total]) => `${word} ${total}`).join(', ')}`);
  });
  return ssc;
});
await ssc.start();
await ssc.awaitTermination();
