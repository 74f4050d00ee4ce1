// Nexmark's auction site: of every 50 events, one is a person, three are auctions and the rest are bids.
import { proseWords, seeded } from '../../../text.js';

export interface Person {
  type: 'person';
  id: number;
  name: string;
  emailAddress: string;
  creditCard: string;
  city: string;
  state: string;
  dateTime: number;
  extra: string;
}

export interface Auction {
  type: 'auction';
  id: number;
  itemName: string;
  description: string;
  initialBid: number;
  reserve: number;
  dateTime: number;
  expires: number;
  seller: number;
  category: number;
  extra: string;
}

export interface Bid {
  type: 'bid';
  auction: number;
  bidder: number;
  price: number;
  channel: string;
  url: string;
  dateTime: number;
  extra: string;
}

export type NexmarkEvent = Person | Auction | Bid;

/** The first event's time, and how much event time a batch holds. */
export const START = 1_700_000_000_000;
export const BATCH_MS = 2000;

const [ACTIVE_PEOPLE, OPEN_AUCTIONS, HOT_EVERY] = [1000, 100, 100];
const STATES = ['AZ', 'CA', 'ID', 'OR', 'WA', 'WY'];
const CHANNELS = ['search', 'social', 'mail', 'direct'];

/** Gives the next event at each call. Most name a hot auction or person, and the rest a recent one. */
export function nexmarkEvents(): (dateTime: number) => NexmarkEvent {
  const [random, word] = [seeded(2002), proseWords()];
  const below = (bound: number): number => Math.floor(random() * bound);
  const words = (count: number): string => Array.from({ length: count }, word).join(' ');
  const price = (): number => Math.round(10 ** (random() * 6) * 100);
  // A few of the recent ids are still to come, so a seller's auction can precede the seller.
  const pick = (last: number, recent: number, hotShare: number): number =>
    random() < hotShare ? last - (last % HOT_EVERY) : Math.max(0, last + 10 - below(recent + 10));
  let [events, lastPerson, lastAuction] = [0, 999, 999];
  return (dateTime) => {
    const place = events++ % 50;
    if (place === 0) {
      const [name, city, extra] = [words(2), word(), words(12)];
      const [emailAddress, creditCard] = [`${word()}@${word()}.example`, `0000 0000 0000 ${1000 + below(9000)}`];
      const state = STATES[below(STATES.length)] ?? '';
      return { type: 'person', id: ++lastPerson, name, emailAddress, creditCard, city, state, dateTime, extra };
    }
    if (place <= 3) {
      const initialBid = price();
      return {
        type: 'auction',
        id: ++lastAuction,
        itemName: words(3),
        description: words(18),
        initialBid,
        reserve: initialBid + price(),
        dateTime,
        expires: dateTime + 1000 + below(20_000),
        seller: pick(lastPerson, ACTIVE_PEOPLE, 0.75),
        category: 10 + below(5),
        extra: words(40),
      };
    }
    return {
      type: 'bid',
      auction: pick(lastAuction, OPEN_AUCTIONS, 0.5),
      bidder: pick(lastPerson, ACTIVE_PEOPLE, 0.75),
      price: price(),
      channel: CHANNELS[below(CHANNELS.length)] ?? '',
      url: `https://auctions.example/${word()}/${word()}/item.htm`,
      dateTime,
      extra: words(5),
    };
  };
}
