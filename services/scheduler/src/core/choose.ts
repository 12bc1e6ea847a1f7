import type { Lane, Line, Station, Ticket } from './model.ts';

/** A class that was away must not come back with a long run of slots owed to it. */
const MAX_CREDIT = 1.5;

/** A station of the lane with a free slot. It looks at two at most while slots are plentiful. */
export function chooseStation(lane: Lane): Station | undefined {
  const { stations } = lane;
  if (lane.packs) return stations.find((station) => station.freeSlots > 0);
  for (let step = 0; step < stations.length; step++) {
    lane.cursor = (lane.cursor + 1) % stations.length;
    const station = stations[lane.cursor] as Station;
    if (station.freeSlots === 0) continue;
    const next = stations[(lane.cursor + 1) % stations.length] as Station;
    const isLighter = next.freeSlots > 0 && next.running.size * station.slots < station.running.size * next.slots;
    return isLighter ? next : station;
  }
  return undefined;
}

/** The line whose first call gets a station's free slot: one that is owed its share, else the most urgent. */
export function chooseLine(station: Station): Line | undefined {
  let best: Line | undefined;
  for (const lane of station.contested) {
    for (const line of lane.lines) {
      if (line.tickets.length > 0 && (!best || goesBefore(line, best))) best = line;
    }
  }
  return best;
}

function goesBefore(line: Line, other: Line): boolean {
  if (line.credit >= 1 || other.credit >= 1) return line.credit > other.credit;
  if (line.tier !== other.tier) return line.tier.index < other.tier.index;
  return (line.tickets[0] as Ticket).dueAt < (other.tickets[0] as Ticket).dueAt;
}

/** Charges the line that got the slot, and pays each tier that went without its share of one. */
export function settleShares(station: Station, winner: Line, now: number): void {
  winner.credit = Math.max(0, winner.credit - 1);
  const passedOver: Line[] = [];
  const linesPerTier: number[] = [];
  for (const lane of station.contested) {
    for (const line of lane.lines) {
      if (line.tier === winner.tier || !line.wantsSlots(now)) continue;
      passedOver.push(line);
      linesPerTier[line.tier.index] = (linesPerTier[line.tier.index] ?? 0) + 1;
    }
  }
  for (const line of passedOver) {
    const { share, index } = line.tier;
    line.credit = Math.min(MAX_CREDIT, line.credit + share / (1 - share) / (linesPerTier[index] ?? 1));
  }
}
