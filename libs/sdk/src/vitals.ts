import type { WorkerMetrics } from '@invoq/protocol';

const IDLE_REFRESH_MS = 60_000;

/** This process's figures. An idle worker keeps its last ones, since the engine skips an announcement it has seen. */
export class Vitals {
  #cpu = process.cpuUsage();
  #measuredAt = performance.now();
  #figures = this.#measure(0);

  read({ worked, lagMs }: { worked: boolean; lagMs: number }): WorkerMetrics {
    if (worked || performance.now() - this.#measuredAt >= IDLE_REFRESH_MS) this.#figures = this.#measure(lagMs);
    return this.#figures;
  }

  #measure(lagMs: number): WorkerMetrics {
    const now = performance.now();
    const cpu = process.cpuUsage();
    const memory = process.memoryUsage();
    const busyMs = (cpu.user + cpu.system - this.#cpu.user - this.#cpu.system) / 1000;
    const elapsedMs = now - this.#measuredAt;
    this.#cpu = cpu;
    this.#measuredAt = now;
    return {
      memory_heap_used: memory.heapUsed,
      memory_heap_total: memory.heapTotal,
      memory_rss: memory.rss,
      memory_external: memory.external,
      cpu_user_micros: cpu.user,
      cpu_system_micros: cpu.system,
      // The first reading has no period behind it.
      cpu_percent: elapsedMs < 100 ? undefined : Math.round((busyMs / elapsedMs) * 1000) / 10,
      event_loop_lag_ms: Math.max(0, Math.round(lagMs)),
      uptime_seconds: Math.round(process.uptime()),
      timestamp_ms: Date.now(),
      runtime: 'node',
    };
  }
}
