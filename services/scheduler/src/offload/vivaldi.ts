import type { Coordinates } from '@invoq/protocol';

// Vivaldi (Dabek et al., 2004) with heights. Units are seconds.
const MAX_ERROR = 1.5;
const MIN_HEIGHT = 1e-5;
const ERROR_GAIN = 0.25;
const MOVE_GAIN = 0.25;

export const ORIGIN: Coordinates = { vector: [0, 0, 0], error: MAX_ERROR, height: MIN_HEIGHT };

const offset = (from: Coordinates, to: Coordinates) => to.vector.map((value, axis) => value - (from.vector[axis] ?? 0));

/** The round trip that two positions predict. */
export function distance(a: Coordinates, b: Coordinates): number {
  return Math.hypot(...offset(a, b)) + a.height + b.height;
}

/** Our position after one measured round trip to a peer. */
export function afterRoundTrip(
  self: Coordinates,
  peer: Coordinates,
  measured: number,
  random: () => number,
): Coordinates {
  const rtt = Math.max(measured, 1e-6);
  const predicted = distance(self, peer);
  // The less sure of the two moves more.
  const weight = self.error / Math.max(self.error + peer.error, 1e-9);
  const relativeError = Math.abs(predicted - rtt) / rtt;
  const force = MOVE_GAIN * weight * (rtt - predicted);

  const away = offset(peer, self);
  const direction = Math.hypot(...away) > 1e-9 ? away : away.map(() => random() - 0.5);
  const length = Math.hypot(...direction) || 1;
  return {
    vector: self.vector.map((value, axis) => value + (force * (direction[axis] ?? 0)) / length),
    error: Math.min(MAX_ERROR, self.error + ERROR_GAIN * weight * (relativeError - self.error)),
    height: Math.max(MIN_HEIGHT, self.height + (force * (self.height + peer.height)) / Math.max(predicted, rtt)),
  };
}
