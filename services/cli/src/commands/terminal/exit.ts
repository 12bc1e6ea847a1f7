export const EXIT = { failure: 1, usage: 2, pending: 3 } as const;

/** A failure with an exit code other than the usual one. */
export class Exit extends Error {
  readonly code: number;

  constructor(kind: keyof typeof EXIT, message: string) {
    super(message);
    this.code = EXIT[kind];
  }
}

export const exitCodeOf = (error: unknown) => (error instanceof Exit ? error.code : EXIT.failure);
