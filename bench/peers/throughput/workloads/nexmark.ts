// Nexmark's queries 1, 5 and 8, over JSON lines. A batch holds two seconds of event time.
import { BATCH_MS, type NexmarkEvent, nexmarkEvents, START } from './nexmark-events.js';
import { addTo, BATCHES, checkWindowRows, type Input, type Workload, writeBatches } from './workload.js';

const WINDOW_MS = 10_000;
const END = START + BATCHES * BATCH_MS;
/** An engine learns that a window has closed from later input, and one may say so a batch late. */
const LAST_REQUIRED_END = END - 2 * BATCH_MS;

interface Oracle {
  see(event: NexmarkEvent): void;
  check: Input['check'];
}

function query(title: string, makeOracle: () => Oracle): Workload {
  return {
    title,
    unit: 'events',
    async make(site) {
      const [next, { see, check }] = [nexmarkEvents(), makeOracle()];
      const perFile = Math.ceil((600_000 * site.scale) / site.cores);
      const layout = writeBatches(site, BATCHES, (batch, part) =>
        Array.from({ length: perFile }, (_, at) => {
          const event = next(START + Math.floor((batch + (part + at / perFile) / site.cores) * BATCH_MS));
          see(event);
          return JSON.stringify(event);
        }),
      );
      return { layout: { ...layout, untimed: 1 }, batchSize: perFile * site.cores, check };
    },
  };
}

/** A count and a sum of hashes stand for millions of lines in any order. */
class Digest {
  #lines = 0;
  #sum = 0;

  add(line: string): void {
    let hash = 0x811c9dc5;
    for (let at = 0; at < line.length; at++) hash = Math.imul(hash ^ line.charCodeAt(at), 0x01000193);
    this.#lines++;
    this.#sum = (this.#sum + (hash >>> 0)) % 2 ** 48;
  }

  toString(): string {
    return `${this.#lines} lines whose hashes add up to ${this.#sum}`;
  }
}

export const q1 = query('Nexmark q1, currency conversion', () => {
  const expected = new Digest();
  return {
    see(event) {
      if (event.type !== 'bid') return;
      expected.add([event.auction, event.bidder, (BigInt(event.price) * 908n) / 1000n, event.dateTime].join(','));
    },
    check(output) {
      const found = new Digest();
      for (const line of output) found.add(line);
      if (`${found}` !== `${expected}`) throw new Error(`There are ${found}, not ${expected}.`);
    },
  };
});

export const q5 = query('Nexmark q5, hot items', () => {
  const bidsByWindowEnd = new Map<number, Map<number, number>>();
  return {
    see(event) {
      if (event.type !== 'bid') return;
      const slice = event.dateTime - (event.dateTime % BATCH_MS);
      for (let end = slice + BATCH_MS; end <= slice + WINDOW_MS; end += BATCH_MS) {
        const bids = bidsByWindowEnd.get(end) ?? new Map<number, number>();
        bidsByWindowEnd.set(end, bids);
        addTo(bids, event.auction);
      }
    },
    check(output) {
      const rows = [...bidsByWindowEnd].flatMap(([end, bids]) => {
        const most = [...bids.values()].reduce((a, b) => Math.max(a, b));
        return [...bids].filter(([, count]) => count === most).map(([auction]) => `${end},${auction},${most}`);
      });
      checkWindowRows(output, rows, (end) =>
        end > END ? 'ignored' : end > LAST_REQUIRED_END ? 'optional' : 'required',
      );
    },
  };
});

export const q8 = query('Nexmark q8, new sellers', () => {
  const names = new Map<string, string>();
  const sellers = new Set<string>();
  return {
    see(event) {
      const start = event.dateTime - (event.dateTime % WINDOW_MS);
      if (event.type === 'person') names.set(`${start},${event.id}`, event.name);
      if (event.type === 'auction') sellers.add(`${start},${event.seller}`);
    },
    check(output) {
      const rows = [...names].filter(([key]) => sellers.has(key)).map(([key, name]) => `${key},${name}`);
      checkWindowRows(output, rows, (start) => (start + WINDOW_MS > LAST_REQUIRED_END ? 'optional' : 'required'));
    },
  };
});
