import type { DroppedLine, OutputLine } from '@invoq/api';
import { useEffect, useState } from 'preact/hooks';
import { apiErrorOf, readLines, send } from './api.ts';

export const MAX_LINES = 1000;
const RENDER_EVERY_MS = 100;
const RECONNECT_MS = 2000;

export type NumberedLine = (OutputLine | DroppedLine) & { readonly number: number };

/**
 * Follows what one function prints, or all of them for an empty id, and keeps the last lines.
 * Only a function of the gateway's own area has a stream of its own, which starts with its recent output.
 */
export function useOutput(functionId: string, isLocal: boolean) {
  const [lines, setLines] = useState<readonly NumberedLine[]>([]);
  const [status, setStatus] = useState<{ isLive: boolean; problem?: string }>({ isLive: false });

  useEffect(() => {
    const abort = new AbortController();
    const path = isLocal ? `logs/${encodeURIComponent(functionId)}?follow=true` : 'logs';
    const isWanted = (line: OutputLine | DroppedLine) =>
      !functionId || 'Dropped' in line || line.Function === functionId;
    let unshown: NumberedLine[] = [];
    let count = 0;

    async function follow() {
      let problem = 'The stream ended';
      try {
        const response = await send(path, { signal: abort.signal });
        // After a reconnect the recent output would otherwise show twice.
        if (isLocal) setLines([]);
        setStatus({ isLive: true });
        await readLines<OutputLine | DroppedLine>(response, (read) => {
          unshown = [...unshown, ...read.filter(isWanted).map((line) => ({ ...line, number: count++ }))].slice(
            -MAX_LINES,
          );
        });
      } catch (error) {
        problem = apiErrorOf(error).message;
      }
      if (abort.signal.aborted) return;
      setStatus({ isLive: false, problem });
      setTimeout(follow, RECONNECT_MS);
    }

    const timer = setInterval(() => {
      const fresh = unshown.splice(0);
      if (fresh.length > 0) setLines((shown) => [...shown, ...fresh].slice(-MAX_LINES));
    }, RENDER_EVERY_MS);
    setLines([]);
    setStatus({ isLive: false });
    void follow();
    return () => {
      abort.abort();
      clearInterval(timer);
    };
  }, [functionId, isLocal]);

  return { lines, ...status, clear: () => setLines([]) };
}
