export interface Panel {
  title: string;
  /** Percentages by series name, one for each load. */
  series: Record<string, number[]>;
}

const COLOURS = ['#2563eb', '#d97706', '#6b7280'];
const [WIDTH, HEIGHT, LEFT, TOP, PLOT_WIDTH, PLOT_HEIGHT] = [430, 310, 52, 40, 356, 190];

/** Panels side by side, with the offered load on a logarithmic axis. */
export function plot(loads: readonly number[], panels: readonly Panel[]): string {
  const x = (load: number) =>
    (LEFT + (PLOT_WIDTH * Math.log(load / loads[0])) / Math.log(loads[loads.length - 1] / loads[0])).toFixed(1);
  const y = (percent: number) => (TOP + PLOT_HEIGHT * (1 - percent / 105)).toFixed(1);

  const draw = ({ title, series }: Panel, index: number) => [
    `<g transform="translate(${index * WIDTH})">`,
    `<text x="${LEFT}" y="24" font-weight="600" font-size="14">${title}</text>`,
    ...[0, 25, 50, 75, 100].map(
      (percent) =>
        `<path d="M${LEFT} ${y(percent)}h${PLOT_WIDTH}" stroke="#e5e7eb"/><text x="${LEFT - 8}" y="${y(percent)}" dy="4" text-anchor="end">${percent}%</text>`,
    ),
    ...loads.map((load) => `<text x="${x(load)}" y="${TOP + PLOT_HEIGHT + 18}" text-anchor="middle">${load}×</text>`),
    `<text x="${LEFT + PLOT_WIDTH / 2}" y="${TOP + PLOT_HEIGHT + 38}" text-anchor="middle">Offered load, as a multiple of capacity</text>`,
    ...Object.values(series)
      .map(
        (values, line) =>
          `<polyline fill="none" stroke="${COLOURS[line]}" stroke-width="2.5"${line > 0 ? ' stroke-dasharray="6 4"' : ''} points="${values.map((value, at) => `${x(loads[at])},${y(value)}`).join(' ')}"/>`,
      )
      .reverse(),
    '</g>',
  ];
  const legend = Object.keys(panels[0].series).map(
    (name, line) =>
      `<path d="M${250 + 140 * line} ${HEIGHT - 16}h22" stroke="${COLOURS[line]}" stroke-width="3"/><text x="${278 + 140 * line}" y="${HEIGHT - 12}">${name}</text>`,
  );
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH * panels.length} ${HEIGHT}" font-family="sans-serif" font-size="12" fill="#1f2937">`,
    '<title>Invoq and bounded FIFO queues under overload</title>',
    '<rect width="100%" height="100%" fill="#fff"/>',
    ...panels.flatMap(draw),
    ...legend,
    '</svg>\n',
  ].join('\n');
}
