import type { ComponentChildren } from 'preact';
import { useState } from 'preact/hooks';
import { count } from '../format.js';

/** A heading, the cell of a row, and whether it holds a figure or text that may wrap. */
export type Column<Row> = [heading: string, cell: (row: Row) => ComponentChildren, kind?: 'number' | 'prose'];

interface Props<Row> {
  title: ComponentChildren;
  /** The table's name for a screen reader, if `title` is more than text. */
  label?: string;
  rows: readonly Row[];
  /** Keeps a row's elements, and so the focus, when polling moves it. */
  keyOf: (row: Row) => string | number;
  columns: Column<Row>[];
  empty: ComponentChildren;
  aside?: ComponentChildren;
}

const PAGE_ROWS = 50;

export function Card({
  title,
  aside,
  children,
}: {
  title: ComponentChildren;
  aside?: ComponentChildren;
  children: ComponentChildren;
}) {
  return (
    <section class="card">
      <header class="row spread">
        <h2>{title}</h2>
        {aside}
      </header>
      {children}
    </section>
  );
}

export function Table<Row>({ title, label, rows, keyOf, columns, empty, aside }: Props<Row>) {
  const [limit, setLimit] = useState(PAGE_ROWS);
  const [held, setHeld] = useState<string | number>();
  // New rows must not push the one with the focus off the page.
  const shown = rows.filter((row, index) => index < limit || keyOf(row) === held);
  return (
    <Card title={title} aside={aside}>
      {rows.length === 0 ? (
        <p class="empty">{empty}</p>
      ) : (
        <div class="scroll">
          <table aria-label={label ?? String(title)}>
            <thead>
              <tr>
                {columns.map(([heading, , kind]) => (
                  <th key={heading} scope="col" class={kind}>
                    {heading}
                  </th>
                ))}
              </tr>
            </thead>
            <tbody>
              {shown.map((row) => (
                <tr key={keyOf(row)} onFocusIn={() => setHeld(keyOf(row))}>
                  {columns.map(([heading, cell, kind]) => (
                    <td key={heading} class={kind} data-label={heading}>
                      {cell(row)}
                    </td>
                  ))}
                </tr>
              ))}
            </tbody>
          </table>
        </div>
      )}
      {rows.length > limit && (
        <p class="empty">
          <button type="button" onClick={() => setLimit(limit + 2 * PAGE_ROWS)}>
            Show more ({count(rows.length - limit)} left)
          </button>
        </p>
      )}
    </Card>
  );
}
