import {
  type Accumulator,
  addKernel,
  call,
  type Flow,
  type KernelInput,
  type Lineage,
  onlyInput,
  type RDDContext,
} from '@millrace/dataflow';

type Entry<Figures> = readonly [partition: number, figures: Figures];

/** A task's end of a tally. */
export type TallySheet<Figures> = Accumulator<Entry<Figures>[]>;

export function appendAll<T>(all: T[], more: T[]): T[] {
  for (const item of more) all.push(item);
  return all;
}

/** Enters a partition's figures. The task goes on changing them, and they are sent when it ends. */
export function enter<Figures>(sheet: TallySheet<Figures>, partition: number, figures: Figures): Figures {
  sheet.add([[partition, figures]]);
  return figures;
}

/** Figures about one operator's rows in one batch. A partition counts once, however often it is computed. */
export class Tally<Figures extends { rows: number }> {
  readonly sheet: TallySheet<Figures>;

  constructor(context: RDDContext) {
    this.sheet = context.accumulator<Entry<Figures>[]>([], appendAll);
  }

  /** One for each partition that was computed. A reader that stops early has seen fewer rows, so the fullest wins. */
  get figures(): Figures[] {
    return [...new Map(this.sheet.value.toSorted(([, a], [, b]) => a.rows - b.rows)).values()];
  }

  get rows(): number {
    return this.figures.reduce((total, { rows }) => total + rows, 0);
  }
}

export function countKernel<T>(sheet: TallySheet<{ rows: number }>, input: KernelInput): Flow<T> {
  const figures = enter(sheet, input.partition, { rows: 0 });
  return onlyInput<T>(input).with({ kind: 'filter', name: 'count', fn: () => ++figures.rows });
}

/** The same records, counted as they pass. */
export function counted<T>(lineage: Lineage<T>, { sheet }: Tally<{ rows: number }>): Lineage<T> {
  return addKernel(lineage, 'count', call(countKernel<T>, sheet), true);
}
