/**
 * For maps and sets that hold calls in flight. V8 rebuilds such a table every few dozen changes, and once it has lived
 * long enough to be promoted, builds each successor in the old generation too. The dead tables there keep every call
 * that passed through them alive until a full collection, which triples the cost of collecting. A fresh copy now and
 * then is young again. Assign the result back before adding: `calls = rejuvenated(calls).set(id, call)`.
 */
export function rejuvenated<K, V>(map: Map<K, V>): Map<K, V>;
export function rejuvenated<T>(set: Set<T>): Set<T>;
export function rejuvenated(collection: Map<unknown, unknown> | Set<unknown>): unknown {
  // The larger it is the rarer the copy, so that the cost of each addition stays constant.
  if (Math.random() * (512 + 8 * collection.size) >= 1) return collection;
  return collection instanceof Map ? new Map(collection) : new Set(collection);
}
