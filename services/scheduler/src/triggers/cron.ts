import type { Platform } from '@invoq/platform';
import { HEARTBEAT_MS, MEMBER_LEASE_MS, toJson } from '@invoq/protocol';
import type { Binding, Schedule } from '@invoq/triggers';
import type { Firing } from './firing.ts';
import { followType } from './follow.ts';
import { TickClaims } from './tick-claims.ts';

/** Timers do not follow the wall clock, so a long wait is cut into pieces. */
const LONGEST_SLEEP_MS = 60_000;
/** By then an owner that was dead at the tick has been replaced. */
const TAKEOVER_MS = MEMBER_LEASE_MS + 2 * HEARTBEAT_MS;

/** Calls `onTick` at each tick. Ticks that pass while the process is paused are skipped. Returns a way to stop. */
function everyTick(schedule: Schedule, onTick: (tickMs: number) => void): () => void {
  let timer: NodeJS.Timeout | undefined;
  const waitFor = (tickMs: number | undefined): void => {
    if (tickMs === undefined) return;
    timer = setTimeout(
      () => {
        if (Date.now() < tickMs) return waitFor(tickMs);
        waitFor(schedule(Date.now()));
        onTick(tickMs);
      },
      Math.min(Math.max(0, tickMs - Date.now()), LONGEST_SLEEP_MS),
    );
  };
  waitFor(schedule(Date.now()));
  return () => clearTimeout(timer);
}

/** Every scheduler keeps time for every binding, and the one that owns it at a tick fires it. */
export function startCron(platform: Platform, firing: Firing): () => void {
  const { bindings, directory } = platform;
  /** The tick that each binding is claiming or running. */
  const running = new Map<string, number>();
  const claims = new TickClaims(platform, (key) => running.get(key));

  /** On time, ownership alone decides while the store is away. A late tick needs proof that nobody has run it. */
  async function run(binding: Binding, key: string, tickMs: number, isLate: boolean): Promise<void> {
    if (running.has(key)) return;
    running.set(key, tickMs);
    try {
      const claim = await claims.claim(key, tickMs);
      if (claim === 'lost' || (claim === 'unknown' && isLate)) return;
      const times = { scheduled_time: new Date(tickMs).toISOString(), actual_time: new Date().toISOString() };
      await firing.fire(binding, toJson({ trigger: 'cron', job_id: binding.id, ...times }));
    } finally {
      running.delete(key);
    }
  }

  const stopFollowing = followType(bindings, 'cron', (binding) => {
    const { key, rule } = binding;
    let isStopped = false;
    const tryTick = (tickMs: number, isLate: boolean) => {
      if (isStopped) return;
      if (directory.owns(key)) void firing.track(run(binding, key, tickMs, isLate));
      else if (!isLate) setTimeout(tryTick, TAKEOVER_MS, tickMs, true).unref();
    };
    const stopTicking = rule.kind === 'cron' ? everyTick(rule.schedule, (tickMs) => tryTick(tickMs, false)) : undefined;
    return () => {
      isStopped = true;
      stopTicking?.();
    };
  });
  return () => {
    for (const stop of stopFollowing().values()) stop();
  };
}
