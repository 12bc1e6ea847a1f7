import type { Language } from '@invoq/protocol';
import type { ConfinedProcess } from './confined-process.ts';

/** A spare starts this long after the cold start that calls for it, so as not to compete with it. */
const RESTOCK_DELAY_MS = 100;

/** An interpreter that has started but has seen no function's code. It serves one function, once. */
export interface Spare {
  readonly process: ConfinedProcess;
  /** The empty folder that its sandbox shows as the code. Absent without a sandbox. */
  readonly slot?: string;
}

interface Shelf {
  /** The command that the spares were started with. */
  readonly shape: string;
  readonly spares: Spare[];
  restocking?: NodeJS.Timeout;
}

/** For each language, started interpreters like the one that was needed last. */
export class Spares {
  readonly #shelves = new Map<Language, Shelf>();
  #count: number;

  constructor(count: number) {
    this.#count = count;
  }

  /** Returns a spare if one of that shape is at hand. Either way, `create` is used to have one next time. */
  take(language: Language, shape: string, create: () => Spare): Spare | undefined {
    let shelf = this.#shelves.get(language);
    if (shelf?.shape !== shape) {
      if (shelf) void clear(shelf);
      shelf = { shape, spares: [] };
      this.#shelves.set(language, shelf);
    }
    const { spares } = shelf;
    clearTimeout(shelf.restocking);
    shelf.restocking = setTimeout(() => {
      try {
        while (spares.length < this.#count) spares.push(create());
      } catch {
        // The next cold start meets the same fault, and has a caller to report it to.
      }
    }, RESTOCK_DELAY_MS);
    const spare = spares.shift();
    return spare?.process.hasExited ? undefined : spare;
  }

  async close(): Promise<void> {
    this.#count = 0;
    await Promise.all([...this.#shelves.values()].map(clear));
  }
}

async function clear({ spares, restocking }: Shelf): Promise<void> {
  clearTimeout(restocking);
  for (const { process } of spares) process.kill();
  await Promise.all(spares.splice(0).map(({ process }) => process.gone));
}
