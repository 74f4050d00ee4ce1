// Ways to show how something is doing. Each has a shape and words as well as a colour.
import type { ComponentChildren } from 'preact';
import type { ErrorView } from '../../api.js';
import { count, sentenceCase } from '../format.js';

export type Tone = 'good' | 'warn' | 'bad' | 'idle';

const RING = 'M8 1.5a6.5 6.5 0 1 0 0 13a6.5 6.5 0 1 0 0-13';
const SHAPES: Record<Tone, string> = {
  good: `${RING}M5.2 8.2l2 2l3.6-4`,
  warn: 'M8 2l6.8 12H1.2zM8 6.5v3M8 11.8v.1',
  bad: 'M5.3 1.5h5.4l3.8 3.8v5.4l-3.8 3.8H5.3l-3.8-3.8V5.3zM5.8 5.8l4.4 4.4M10.2 5.8l-4.4 4.4',
  idle: `${RING}M5.5 8h5`,
};

const Icon = ({ tone }: { tone: Tone }) => (
  <svg class="icon" viewBox="0 0 16 16" aria-hidden="true">
    <path d={SHAPES[tone]} />
  </svg>
);

export const Badge = ({ tone, children }: { tone: Tone; children: ComponentChildren }) => (
  <span class={`badge ${tone}`}>
    <Icon tone={tone} />
    {children}
  </span>
);

const STATES: [Tone, RegExp][] = [
  ['good', /^(alive|running|active|succeeded|committed)$/i],
  ['warn', /^(waiting|awaited|starting|restarting)$/i],
  ['bad', /^(failed|lost)$/i],
];

/** The state of a worker, process, stage or task. */
export const State = ({ state }: { state: string }) => (
  <Badge tone={STATES.find(([, names]) => names.test(state))?.[0] ?? 'idle'}>{sentenceCase(state)}</Badge>
);

/** Only the headline is announced when it changes: the figures below it change all the time. */
export function Banner({ tone, headline, children }: { tone: Tone; headline: string; children?: ComponentChildren }) {
  return (
    <section class={`verdict ${tone}`} aria-label="Verdict">
      <Icon tone={tone} />
      <div>
        <h2 aria-live="polite">{headline}</h2>
        {children}
      </div>
    </section>
  );
}

/** A bar to stand beside a figure. */
export const Meter = ({ used, of, tone }: { used: number; of: number; tone?: Tone }) => (
  <svg class={`meter ${tone ?? ''}`} aria-hidden="true">
    <rect height="6" width={`${of > 0 ? Math.max(0, Math.min(100, (100 * used) / of)) : 0}%`} />
  </svg>
);

export function Figures({ items }: { items: [label: string, value: ComponentChildren, note?: string][] }) {
  return (
    <dl class="figures">
      {items.map(([label, value, note]) => (
        <div class="card" key={label}>
          <dt>{label}</dt>
          <dd>
            {value} <small class="muted">{note}</small>
          </dd>
        </div>
      ))}
    </dl>
  );
}

function linesOf({ name, code, message, hint, frames, cause }: ErrorView): string[] {
  return [
    ...`${name}${code ? ` [${code}]` : ''}: ${message}`.split('\n'),
    ...(hint ? [hint] : []),
    ...frames,
    ...(cause ? `Caused by ${linesOf(cause).join('\n')}`.split('\n') : []),
  ];
}

/** An error's first line, which opens to its hint, its stack and its causes. */
export function ErrorText({ error }: { error: ErrorView }) {
  const [first, ...rest] = linesOf(error);
  if (rest.length === 0) return <p class="error">{first}</p>;
  return (
    <details class="error">
      <summary>{first}</summary>
      <pre>{rest.join('\n')}</pre>
    </details>
  );
}

/** A reason and an error, whichever there are. */
export const Why = ({ reason, error }: { reason?: string; error?: ErrorView }) => (
  <>
    {reason}
    {error && <ErrorText error={error} />}
  </>
);

/** A count that should be zero. */
export const Failures = ({ of }: { of: number }) =>
  of > 0 ? <Badge tone="bad">{count(of)}</Badge> : <span class="muted">0</span>;
