import { useLayoutEffect, useRef, useState } from 'preact/hooks';
import { type ProcessView, routes } from '../../api.js';
import { request, usePoll } from '../client.js';
import { jobLink } from '../location.js';
import { extended, type Tail } from '../log-text.js';
import { Loaded } from '../parts/loaded.js';
import { Card } from '../parts/table.js';

export function Logs({
  processes,
  id,
  chosen,
}: {
  processes: readonly ProcessView[];
  id: string;
  chosen: string | undefined;
}) {
  const [filter, setFilter] = useState('');
  const logged = processes.filter(({ log }) => log);
  const process = chosen
    ? logged.find((one) => one.id === chosen)
    : (logged.findLast(({ role }) => role === 'driver') ?? logged[0]);
  const controls = logged.length > 0 && (
    <div class="row">
      <select
        aria-label="Process"
        value={process?.id}
        onChange={(event) => location.assign(jobLink(id, 'logs', event.currentTarget.value))}
      >
        {logged.map((one) => (
          <option key={one.id} value={one.id}>
            {one.label} ({one.state.toLowerCase()})
          </option>
        ))}
      </select>
      <input
        type="search"
        aria-label="Filter lines"
        placeholder="Filter lines"
        value={filter}
        onInput={(event) => setFilter(event.currentTarget.value)}
      />
    </div>
  );
  return (
    <Card title="Logs" aside={controls}>
      {process?.log ? (
        <Follower key={process.log} id={id} log={process.log} filter={filter} />
      ) : (
        <p class="empty">
          {chosen
            ? 'This process has no log here.'
            : 'There are no logs here. A local or client-mode driver writes to the terminal that started it.'}
        </p>
      )}
    </Card>
  );
}

function Follower({ id, log, filter }: { id: string; log: string; filter: string }) {
  const polled = usePoll<Tail>(
    async (before) => extended(before, await request(routes.log(id, log, before?.cursor))),
    ({ more, ended }) => (more ? 50 : ended ? 'done' : undefined),
  );
  return <Loaded polled={polled}>{(tail) => <LogText tail={tail} filter={filter} />}</Loaded>;
}

/** Stays at the end as lines arrive, unless the reader has scrolled up. */
function LogText({ tail: { chunks, open, skipped, ended, more }, filter }: { tail: Tail; filter: string }) {
  const box = useRef<HTMLPreElement>(null);
  const following = useRef(true);
  useLayoutEffect(() => {
    if (following.current) box.current?.scrollTo(0, box.current.scrollHeight);
  }, [chunks.at(-1)?.number, open, ended, filter]);
  const onScroll = ({ currentTarget: { scrollHeight, scrollTop, clientHeight } }: { currentTarget: HTMLElement }) => {
    following.current = scrollHeight - scrollTop - clientHeight < 24;
  };
  const matching = () => {
    const lines = chunks
      .map(({ text }) => text)
      .join('')
      .concat(open)
      .split('\n');
    return lines.filter((line) => line.toLowerCase().includes(filter.toLowerCase())).join('\n') || 'No line matches.';
  };
  return (
    // biome-ignore lint/a11y/noNoninteractiveTabindex: the keyboard must be able to scroll it
    <pre class="log" ref={box} role="log" aria-live="off" aria-label="Log" tabIndex={0} onScroll={onScroll}>
      {skipped && <span class="idle">{'[earlier output is not shown]\n'}</span>}
      {filter ? matching() : chunks.map(({ number, text }) => <span key={number}>{text}</span>)}
      {!filter && open}
      {chunks.length === 0 && !open && !filter && <span class="idle">[no output]</span>}
      {ended && !more && <span class="idle">{'\n[the process has ended]'}</span>}
    </pre>
  );
}
