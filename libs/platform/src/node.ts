import { setTimeout as delay } from 'node:timers/promises';
import type { Role } from '@invoq/protocol';
import { checkBroker, logConnection } from './broker-check.ts';
import type { Platform, Service, StartService } from './platform.ts';
import { startProbeServer } from './probes.ts';

/** The life of one Invoq process: listen, connect, load, join, serve, drain, leave. */
export class Node {
  readonly #platform: Platform;
  readonly #services: Service[] = [];
  readonly #roles: Role[] = [];

  constructor(platform: Platform) {
    this.#platform = platform;
    logConnection(platform);
  }

  get addresses(): Record<string, string> {
    return Object.assign({}, ...this.#services.map(({ addresses }) => addresses));
  }

  /** Give the services in the order in which calls pass through them; they drain in that order. */
  async start(services: ReadonlyMap<Role, StartService>): Promise<void> {
    const platform = this.#platform;
    for (const [role, startService] of services) {
      this.#services.push(await startService(platform));
      this.#roles.push(role);
    }
    const { probePort } = platform.settings;
    if (probePort !== undefined) this.#services.push(await startProbeServer(platform, probePort));
  }

  /** Waits without limit for NATS and JetStream. */
  async join(): Promise<void> {
    const { bus, functions, triggers, access, presence, health } = this.#platform;
    await bus.connection.open({ wait: true });
    checkBroker(this.#platform);
    await Promise.all([functions.loaded, triggers.loaded, access.loaded]);
    await presence.join(this.#roles);
    if (health.phase !== 'starting') return;
    health.phase = 'serving';
    for (const service of this.#services) service.joined?.();
  }

  /** Finishes the work in hand, for `--drain-timeout-ms` at most. */
  async drain(): Promise<void> {
    const { settings, presence, health, log } = this.#platform;
    const wasServing = health.phase === 'serving';
    health.phase = 'draining';
    if (!wasServing) return;
    await delay(settings.drainDelayMs);

    const drained = (async () => {
      // A gateway's last calls may need this process's own scheduler, so the area is told only after them.
      const gateways = this.#roles[0] === 'gateway' ? 1 : 0;
      for (const [index, service] of this.#services.entries()) {
        if (index === gateways) {
          presence.update({ draining: true });
          await Promise.resolve();
          await presence.settle();
        }
        await service.drain();
      }
      return true;
    })();
    if (!(await Promise.race([drained, delay(settings.drainTimeoutMs, false, { ref: false })]))) {
      log.warn(`Work was still running after ${settings.drainTimeoutMs} ms (--drain-timeout-ms); stopping it`);
    }
  }

  async close(): Promise<void> {
    const { bus, presence, tracer } = this.#platform;
    await Promise.allSettled(this.#services.map((service) => service.close()));
    presence.leave();
    await Promise.all([bus.connection.close(), tracer?.shutdown()]);
  }
}
