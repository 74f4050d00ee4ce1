import type { ComponentChildren } from 'preact';
import type { Polled } from '../client.js';
import { Banner } from './status.js';

/** Shows what has been loaded, or why nothing has. A refusal stands above the last good answer. */
export function Loaded<T>({
  polled: { value, refusal },
  children,
}: {
  polled: Polled<T>;
  children: (value: T) => ComponentChildren;
}) {
  const problem =
    value !== undefined ? 'No longer updating' : refusal?.status === 404 ? 'Not found' : 'Could not load this';
  return (
    <>
      {refusal && (
        <Banner tone="warn" headline={problem}>
          <p>{refusal.message}</p>
        </Banner>
      )}
      {value !== undefined && <div class={refusal ? 'stack stale' : 'stack'}>{children(value)}</div>}
      {value === undefined && !refusal && (
        <p class="empty" role="status">
          Loading…
        </p>
      )}
    </>
  );
}

export const NoSuchPage = () => (
  <Banner tone="idle" headline="There is no such page">
    <p>
      <a href="#/">Go to the start</a>
    </p>
  </Banner>
);
