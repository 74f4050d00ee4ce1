import { useEffect, useRef, useState } from 'preact/hooks';
import uPlot from 'uplot';
import { bytes, clock, type Format, moment } from '../format.js';
import { colorOf, useThemeVersion } from '../theme.js';

export interface Series {
  label: string;
  /** The line passes over an `undefined`, and breaks at a `null`. */
  values: (number | null | undefined)[];
  /** A line to stay under, not a measurement. */
  limit?: boolean;
}

interface Props {
  title: string;
  /** Milliseconds since the epoch, ascending. */
  times: number[];
  series: Series[];
  format: Format;
  /** The figure beside the title. By default, the first series' latest. */
  headline?: string;
  /** Shown when there is nothing to draw. */
  empty?: string;
}

const HEIGHT = 140;
/** Lines differ in pattern as well as in colour. */
const DASHES = [[], [7, 3], [2, 3], [9, 3, 2, 3], [4, 4]];
const BINARY_STEPS = Array.from({ length: 50 }, (_, power) => 2 ** power);

const lookOf = ({ limit }: Series, index: number) =>
  limit ? { color: '--muted', dash: [5, 5] } : { color: `--series-${index % 6}`, dash: DASHES[index % 5] ?? [] };
const latest = (series: Series | undefined) => series?.values.findLast((value) => typeof value === 'number');

/** A line chart over time. Its legend gives the latest figures as text, or those under the pointer. */
export function Chart(props: Props) {
  const { title, times, series, format, headline, empty = 'No data yet.' } = props;
  const [pointed, setPointed] = useState<number>();
  const drawable = series.some((one) => !one.limit && latest(one) !== undefined);
  return (
    <figure class="card chart">
      <figcaption>
        {title}
        {drawable && (
          <strong>{pointed === undefined ? (headline ?? format(latest(series[0]))) : moment(times[pointed])}</strong>
        )}
      </figcaption>
      {drawable ? <Plot {...props} onPoint={setPointed} /> : <p class="empty">{empty}</p>}
      {drawable && (
        <ul class="legend">
          {series.map((one, index) => {
            const { color, dash } = lookOf(one, index);
            return (
              <li key={one.label}>
                <svg aria-hidden="true">
                  <path d="M0 4h20" stroke={`var(${color})`} stroke-dasharray={dash.join(' ') || undefined} />
                </svg>
                {one.label} <b>{format(pointed === undefined ? latest(one) : one.values[pointed])}</b>
              </li>
            );
          })}
        </ul>
      )}
    </figure>
  );
}

function Plot({ title, times, series, format, onPoint }: Props & { onPoint: (index: number | undefined) => void }) {
  const box = useRef<HTMLDivElement>(null);
  const plot = useRef<uPlot>();
  const shape = JSON.stringify([useThemeVersion(), series.map(({ label }) => label)]);
  const data: uPlot.AlignedData = [times, ...series.map(({ values }) => values)];
  useEffect(() => {
    const element = box.current;
    if (!element) return undefined;
    const made = new uPlot(optionsFor(series, format, element.clientWidth, onPoint), data, element);
    const resizing = new ResizeObserver(() => made.setSize({ width: element.clientWidth, height: HEIGHT }));
    resizing.observe(element);
    plot.current = made;
    return () => {
      resizing.disconnect();
      made.destroy();
    };
  }, [shape]);
  useEffect(() => plot.current?.setData(data), [times, series]);
  const values = series[0]?.values.filter((value) => typeof value === 'number') ?? [];
  const range = `between ${format(Math.min(...values))} and ${format(Math.max(...values))}`;
  return <div class="plot" ref={box} role="img" aria-label={`${title} since ${moment(times[0])}: ${range}`} />;
}

function optionsFor(
  series: Series[],
  format: Format,
  width: number,
  onPoint: (index: number | undefined) => void,
): uPlot.Options {
  const axis = { stroke: colorOf('--muted'), font: '11px system-ui, sans-serif', ticks: { show: false } };
  return {
    width,
    height: HEIGHT,
    ms: 1,
    padding: [12, 22, 0, 0],
    legend: { show: false },
    cursor: { y: false, drag: { x: false, y: false } },
    hooks: { setCursor: [({ cursor }) => onPoint(cursor.idx ?? undefined)] },
    scales: {
      x: { range: (_, min, max) => [Math.min(min, max - 10_000), max] },
      y: { range: (_, min, max) => [Math.min(0, min), max > 0 ? max * 1.12 : 1] },
    },
    axes: [
      { ...axis, size: 26, gap: 8, space: 68, grid: { show: false }, values: (_, ticks) => ticks.map(clock) },
      {
        ...axis,
        size: 58,
        space: 24,
        grid: { stroke: colorOf('--line'), width: 1 },
        values: (_, ticks) => ticks.map(format),
        ...(format === bytes && { incrs: BINARY_STEPS }),
      },
    ],
    series: [
      {},
      ...series.map((one, index) => {
        const { color, dash } = lookOf(one, index);
        const stroke = colorOf(color);
        const alone = !one.limit && series.filter(({ limit }) => !limit).length === 1;
        return {
          stroke,
          dash: dash.map((length) => length * devicePixelRatio),
          width: one.limit ? 1 : 1.75,

          points: { show: (plot: uPlot) => plot.data[0].length === 1 },
          ...(alone && { fill: stroke.replace(')', ', 0.12)') }),
        };
      }),
    ],
  };
}
