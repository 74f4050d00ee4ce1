import { useLayoutEffect, useRef, useState } from 'preact/hooks';
import type { OperatorView } from '../../api.js';
import { Card } from './table.js';

const BOX_HEIGHT = 46;
const MAX_LABEL = 26;

const shorten = (label: string) => (label.length > MAX_LABEL ? `${label.slice(0, MAX_LABEL - 1)}…` : label);
const widthOf = ({ label }: OperatorView) => Math.max(84, shorten(label).length * 8 + 28);
const sum = (values: number[]) => values.reduce((a, b) => a + b, 0);

/** Each operator stands one layer past its furthest parent. */
function layersOf(operators: readonly OperatorView[]): OperatorView[][] {
  const depths = new Map<number, number>();
  const layers: OperatorView[][] = [];
  for (const operator of operators) {
    const depth = Math.max(-1, ...operator.parents.map((id) => depths.get(id) ?? -1)) + 1;
    depths.set(operator.id, depth);
    layers[depth] = [...(layers[depth] ?? []), operator];
  }
  return layers;
}

/** Left to right if that fits in `room`, and otherwise top to bottom. Points are the centres of boxes. */
function layOut(operators: readonly OperatorView[], room: number) {
  const layers = layersOf(operators);
  const columns = layers.map((layer) => Math.max(...layer.map(widthOf)) + 36);
  const across = sum(columns) <= room;
  const rowWidths = layers.map((layer) => sum(layer.map((operator) => widthOf(operator) + 16)));
  const pitch = BOX_HEIGHT + (across ? 16 : 26);
  const width = across ? sum(columns) : Math.max(...rowWidths);
  const height = pitch * (across ? Math.max(...layers.map(({ length }) => length)) : layers.length);
  const boxes = layers.flatMap((layer, depth) =>
    layer.map((operator, index) => {
      const before = sum(layer.slice(0, index).map((other) => widthOf(other) + 16));
      const x = across
        ? sum(columns.slice(0, depth)) + (columns[depth] ?? 0) / 2
        : (width - (rowWidths[depth] ?? 0)) / 2 + before + widthOf(operator) / 2 + 8;
      const y = across ? height / 2 + (index - (layer.length - 1) / 2) * pitch : (depth + 0.5) * pitch;
      return { operator, depth, x, y, width: widthOf(operator) };
    }),
  );
  return { across, width, height, boxes };
}

type Box = ReturnType<typeof layOut>['boxes'][number];

/** An arrow. One that skips layers bows out, so that it does not hide behind the boxes between. */
function arrow(from: Box, to: Box, across: boolean): string {
  const bow = to.depth - from.depth > 1 ? 56 : 0;
  if (across) {
    const [start, end] = [from.x + from.width / 2, to.x - to.width / 2 - 1];
    const pull = bow ? 24 : (end - start) / 2;
    return `M${start} ${from.y}C${start + pull} ${from.y - bow} ${end - pull} ${to.y - bow} ${end} ${to.y}m-5 -4l5 4l-5 4`;
  }
  const [start, end] = [from.y + BOX_HEIGHT / 2, to.y - BOX_HEIGHT / 2 - 1];
  return `M${from.x} ${start}C${from.x + bow * 2} ${start + 13} ${to.x + bow * 2} ${end - 13} ${to.x} ${end}m-4 -5l4 5l4 -5`;
}

export function OperatorGraph({ operators }: { operators: readonly OperatorView[] }) {
  const frame = useRef<HTMLDivElement>(null);
  const [room, setRoom] = useState(0);
  useLayoutEffect(() => {
    const resizing = new ResizeObserver(() => requestAnimationFrame(() => setRoom(frame.current?.clientWidth ?? 0)));
    if (frame.current) resizing.observe(frame.current);
    setRoom(frame.current?.clientWidth ?? 0);
    return () => resizing.disconnect();
  }, []);
  const { across, width, height, boxes } = layOut(operators, room);
  const parentsOf = ({ operator }: Box) => boxes.filter((box) => operator.parents.includes(box.operator.id));
  const inWords = boxes.map((box) =>
    [box.operator.label, ...parentsOf(box).map(({ operator }) => `from ${operator.label}`)].join(' '),
  );
  return (
    <Card title="Operators">
      <div class="scroll" ref={frame}>
        <svg class="graph" width={width} height={height} role="img" aria-label={inWords.join('; ')}>
          {boxes.flatMap((to) =>
            parentsOf(to).map((from) => (
              <path key={`${from.operator.id}-${to.operator.id}`} d={arrow(from, to, across)} />
            )),
          )}
          {boxes.map(({ operator, x, y, width: boxWidth }) => (
            <g key={operator.id} class={operator.role} transform={`translate(${x} ${y})`}>
              <title>{operator.label}</title>
              <rect x={-boxWidth / 2} y={-BOX_HEIGHT / 2} width={boxWidth} height={BOX_HEIGHT} rx="8" />
              <text y="-2">{shorten(operator.label)}</text>
              <text y="14">{operator.role}</text>
            </g>
          ))}
        </svg>
      </div>
    </Card>
  );
}
