import type { AreaLink, AreaOverview, Overview } from '@invoq/api';
import { count, duration, plural } from '../data/format.ts';

const NODE = { width: 156, height: 72 };
/** Without it, a map of one area would be that one box, enlarged. */
const MIN_VIEW = { width: 540, height: 160 };
const MARGIN = 8;
const MAX_NAME_LENGTH = 15;

interface Point {
  readonly x: number;
  readonly y: number;
}

/** The areas on an ellipse, and what each offloads to the others. */
export function AreaMap({ overview: { areas, links } }: { overview: Overview }) {
  const growth = Math.max(1, areas.length / 4);
  const radius = { x: (areas.length > 2 ? 240 : 180) * growth, y: areas.length > 2 ? 100 * growth : 0 };
  // The area that most others offload to comes first, on the right.
  const inbound = (area: string) => links.filter(({ to }) => to === area).length;
  const ordered = areas.toSorted((a, b) => inbound(b.name) - inbound(a.name) || a.name.localeCompare(b.name));
  const placed = ordered.map((area, index) => {
    const angle = (2 * Math.PI * index) / areas.length;
    return { area, x: Math.cos(angle) * radius.x, y: -Math.sin(angle) * radius.y };
  });
  const placeOf = (name: string) => placed.find(({ area }) => area.name === name) ?? { x: 0, y: 0 };
  const xs = placed.map(({ x }) => x);
  const ys = placed.map(({ y }) => y);
  const centre = (Math.min(...xs) + Math.max(...xs)) / 2;
  const width = Math.max(MIN_VIEW.width, Math.max(...xs) - Math.min(...xs) + NODE.width + MARGIN);
  const height = Math.max(MIN_VIEW.height, 2 * Math.max(...ys) + NODE.height + MARGIN);

  return (
    <svg
      class="map"
      viewBox={`${centre - width / 2} ${-height / 2} ${width} ${height}`}
      role="img"
      aria-label="Areas and offloads"
    >
      {links.map((link) => (
        <Link
          key={`${link.from} ${link.to}`}
          link={link}
          from={placeOf(link.from)}
          to={placeOf(link.to)}
          isTwoWay={links.some(({ from, to }) => from === link.to && to === link.from)}
        />
      ))}
      {placed.map(({ area, x, y }) => (
        <Area key={area.name} area={area} at={{ x, y }} />
      ))}
    </svg>
  );
}

function Area({ area, at }: { area: AreaOverview; at: Point }) {
  const { name, live, callsPerSecond, queued, inventory } = area;
  return (
    <g
      class={live ? 'area' : 'area silent'}
      transform={`translate(${at.x - NODE.width / 2} ${at.y - NODE.height / 2})`}
    >
      <title>{name}</title>
      <rect {...NODE} rx="10" />
      <circle cx="16" cy="19" r="3.5" />
      <text class="name" x="27" y="24">
        {name.length > MAX_NAME_LENGTH ? `${name.slice(0, MAX_NAME_LENGTH - 1)}…` : name}
      </text>
      <text x="12" y="43">
        {live ? `${count(callsPerSecond)} calls/s` : 'No scheduler heard'}
      </text>
      <text class="minor" x="12" y="60">
        {live && inventory && `${plural(inventory.workers.total, 'worker')} · ${count(queued)} queued`}
      </text>
    </g>
  );
}

function Link({ link, from, to, isTwoWay }: { link: AreaLink; from: Point; to: Point; isTwoWay: boolean }) {
  const { reachable, rttMs, offloadsPerSecond } = link;
  const angle = Math.atan2(to.y - from.y, to.x - from.x);
  // Each direction of a two-way link bends to its own side.
  const bend = isTwoWay ? 56 : 0;
  const middle = (share: number) => ({
    x: (from.x + to.x) / 2 + Math.sin(angle) * bend * share,
    y: (from.y + to.y) / 2 - Math.cos(angle) * bend * share,
  });
  const [control, label] = [middle(1), middle(0.5)];
  const state = reachable ? (offloadsPerSecond > 0 ? 'flowing' : 'idle') : 'broken';
  return (
    <g class={`link ${state}`}>
      <title>{`${link.from} to ${link.to}`}</title>
      <path
        d={`M${from.x} ${from.y} Q${control.x} ${control.y} ${to.x} ${to.y}`}
        stroke-width={1.5 + Math.log10(1 + offloadsPerSecond)}
      />
      <g transform={`translate(${label.x} ${label.y})`}>
        <rect x="-60" y="-11" width="120" height="22" rx="11" />
        <polygon points="-5,-4 6,0 -5,4 -2,0" transform={`translate(-47 0) rotate(${(angle * 180) / Math.PI})`} />
        <text x="7" y="4">
          {reachable
            ? `${count(offloadsPerSecond)}/s · ${duration(rttMs && Number(rttMs.toPrecision(2)))}`
            : 'unreachable'}
        </text>
      </g>
    </g>
  );
}
