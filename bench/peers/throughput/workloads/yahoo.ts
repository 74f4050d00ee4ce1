// The Yahoo streaming benchmark: views of 1,000 ads, counted by campaign and 10 s window, from a real Kafka broker.
import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { runJavaTool } from '../../../../scripts/maven.js';
import { kafka, kafkaJavaArgs } from '../../../../scripts/services/kafka.js';
import { seeded } from '../../../text.js';
import { addTo, BATCHES, checkHighestTotals, type Workload, writeBatches } from './workload.js';

const LOADER = fileURLToPath(new URL('./LoadTopic.java', import.meta.url));
const TOPIC = 'ad-events';
const [START, BATCH_MS, WINDOW_MS] = [1_700_000_000_000, 4000, 10_000];
const AD_TYPES = ['banner', 'modal', 'sponsored-search', 'mail', 'mobile'];
const EVENT_TYPES = ['view', 'click', 'purchase'];

export interface AdEvent {
  user_id: string;
  page_id: string;
  ad_id: string;
  ad_type: string;
  event_type: string;
  event_time: string;
  ip_address: string;
}

export const yahoo: Workload = {
  title: 'Yahoo benchmark, from Kafka',
  unit: 'events',
  async make(site) {
    const random = seeded(2015);
    const pick = (items: readonly string[]): string => items[Math.floor(random() * items.length)] ?? '';
    const uuid = (): string =>
      'xxxxxxxx-xxxx-4xxx-axxx-xxxxxxxxxxxx'.replace(/x/g, () => pick([...'0123456789abcdef']));
    const [campaigns, ads, users, pages] = [100, 1000, 10_000, 10_000].map((length) => Array.from({ length }, uuid));
    const campaignOf = new Map(ads?.map((ad, at) => [ad, campaigns?.[at % campaigns.length]]));

    const views = new Map<string, number>();
    const perFile = Math.ceil((500_000 * site.scale) / site.cores);
    const layout = writeBatches(site, BATCHES, (batch) =>
      Array.from({ length: perFile }, (_, at) => {
        const time = START + Math.floor((batch + at / perFile) * BATCH_MS);
        const event: AdEvent = {
          user_id: pick(users ?? []),
          page_id: pick(pages ?? []),
          ad_id: pick(ads ?? []),
          ad_type: pick(AD_TYPES),
          event_type: pick(EVENT_TYPES),
          event_time: String(time),
          ip_address: '192.0.2.1',
        };
        if (event.event_type === 'view') addTo(views, `${campaignOf.get(event.ad_id)},${time - (time % WINDOW_MS)}`);
        return JSON.stringify(event);
      }),
    );
    const table = join(site.folder, 'campaigns.csv');
    writeFileSync(table, [...campaignOf].map((pair) => `${pair.join(',')}\n`).join(''));

    const folder = join(site.folder, 'kafka');
    mkdirSync(folder);
    const broker = await kafka.start(folder);
    try {
      await runJavaTool('java', [
        ...(await kafkaJavaArgs()),
        LOADER,
        broker.address,
        TOPIC,
        `${site.cores}`,
        layout.input,
      ]);
    } catch (error) {
      await broker.stop();
      throw error;
    }
    rmSync(layout.input, { recursive: true });
    const batchSize = perFile * site.cores;
    return {
      layout: {
        ...layout,
        untimed: 1,
        kafka: { brokers: broker.address, topic: TOPIC, recordsPerBatch: batchSize, campaigns: table },
      },
      batchSize,
      check: (output) => checkHighestTotals(output, views),
      close: () => broker.stop(),
    };
  },
};
