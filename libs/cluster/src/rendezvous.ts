/** FNV-1a with a final avalanche, so that ids which differ in one character still score far apart. */
function score(key: string, candidateId: string): number {
  const text = `${candidateId}\n${key}`;
  let hash = 0x811c9dc5;
  for (let at = 0; at < text.length; at++) hash = Math.imul(hash ^ text.charCodeAt(at), 0x01000193);
  hash = Math.imul(hash ^ (hash >>> 16), 0x85ebca6b);
  hash = Math.imul(hash ^ (hash >>> 13), 0xc2b2ae35);
  return (hash ^ (hash >>> 16)) >>> 0;
}

/** Everyone with the same candidates picks the same one, and a candidate that leaves moves only its own keys. */
export function rendezvous<T extends { readonly id: string }>(key: string, candidates: readonly T[]): T | undefined {
  let best: T | undefined;
  let bestScore = -1;
  for (const candidate of candidates) {
    const points = score(key, candidate.id);
    if (points > bestScore || (points === bestScore && best && candidate.id < best.id)) {
      best = candidate;
      bestScore = points;
    }
  }
  return best;
}
