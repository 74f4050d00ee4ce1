import { createLogger, MillraceError } from '@millrace/common';

const log = createLogger('kafkaSource');

/** Throws, or with `failOnDataLoss` off only warns. */
export function reportLoss(what: string, failOnDataLoss: boolean): void {
  if (failOnDataLoss) {
    throw new MillraceError('KAFKA_DATA_LOSS', `Kafka has lost input: ${what}.`, {
      hint: 'To go on without it, restart with failOnDataLoss: false. Keep retention longer than any downtime.',
    });
  }
  log.warn(`Kafka has lost input: ${what}. Going on without it, since failOnDataLoss is false.`);
}

export const expired = (where: string, from: number, start: number): string =>
  `offsets ${from} to ${start - 1} of ${where} were removed before they were read`;

export const truncated = (where: string, expected: number, end: number): string =>
  `${where} had reached offset ${expected}, and now ends at ${end}`;

export const replaced = (topic: string, existsAgain: boolean): string =>
  `the topic '${topic}' was deleted${existsAgain ? ' and made again' : ''}`;
