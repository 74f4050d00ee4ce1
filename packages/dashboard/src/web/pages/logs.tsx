import { useLayoutEffect, useRef, useState } from 'preact/hooks';
import { type LogPage, type ProcessView, routes } from '../../api.js';
import { request, usePoll } from '../client.js';
import { jobLink } from '../location.js';
import { Loaded } from '../parts/loaded.js';
import { Card } from '../parts/table.js';

/** The most text that the page holds. Beyond it the oldest goes. */
const MAX_CHARACTERS = 1_000_000;
const ESCAPE_CODES = new RegExp(`${String.fromCharCode(27)}\\[[0-9;]*[A-Za-z]`, 'g');

interface Tail extends Omit<LogPage, 'chunks'> {
  /** Numbered, so that a chunk keeps its element, and the reader's selection, as others come and go. */
  chunks: { number: number; text: string }[];
}

function extended(before: Tail | undefined, page: LogPage): Tail {
  const next = (before?.chunks.at(-1)?.number ?? 0) + 1;
  const text = page.chunks
    .map((chunk) => chunk.text)
    .join('')
    .replace(ESCAPE_CODES, '');
  const gap = before && page.skipped ? '\n[some output was left out]\n' : '';
  const chunks = [...(before?.chunks ?? []), ...(text ? [{ number: next, text: gap + text }] : [])];
  let size = chunks.reduce((sum, chunk) => sum + chunk.text.length, 0);
  let skipped = before?.skipped ?? page.skipped;
  while (size > MAX_CHARACTERS && chunks.length > 1) {
    size -= chunks.shift()?.text.length ?? 0;
    skipped = true;
  }
  return { ...page, chunks, skipped };
}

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
            {one.label}
            {one.role === 'executor' && `, attempt ${one.attempt}`} ({one.state.toLowerCase()})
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
function LogText({ tail: { chunks, skipped, ended, more }, filter }: { tail: Tail; filter: string }) {
  const box = useRef<HTMLPreElement>(null);
  const following = useRef(true);
  useLayoutEffect(() => {
    if (following.current) box.current?.scrollTo(0, box.current.scrollHeight);
  }, [chunks.at(-1)?.number, ended, filter]);
  const onScroll = ({ currentTarget: { scrollHeight, scrollTop, clientHeight } }: { currentTarget: HTMLElement }) => {
    following.current = scrollHeight - scrollTop - clientHeight < 24;
  };
  const matching = () => {
    const lines = chunks
      .map(({ text }) => text)
      .join('')
      .split('\n');
    return lines.filter((line) => line.toLowerCase().includes(filter.toLowerCase())).join('\n') || 'No line matches.';
  };
  return (
    // biome-ignore lint/a11y/noNoninteractiveTabindex: the keyboard must be able to scroll it
    <pre class="log" ref={box} role="log" aria-live="off" aria-label="Log" tabIndex={0} onScroll={onScroll}>
      {skipped && <span class="idle">{'[earlier output is not shown]\n'}</span>}
      {filter ? matching() : chunks.map(({ number, text }) => <span key={number}>{text}</span>)}
      {chunks.length === 0 && !filter && <span class="idle">[no output]</span>}
      {ended && !more && <span class="idle">{'\n[the process has ended]'}</span>}
    </pre>
  );
}
