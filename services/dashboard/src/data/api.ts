const TOKEN_KEY = 'invoq.token';

/** The token lasts as long as the tab. It is no cookie, so no other site can make the browser send it. */
export const token = {
  get: () => sessionStorage.getItem(TOKEN_KEY),
  set: (value: string) => sessionStorage.setItem(TOKEN_KEY, value),
  clear: () => sessionStorage.removeItem(TOKEN_KEY),
};

export class ApiError extends Error {
  /** 0 when the gateway did not answer. */
  readonly status: number;
  readonly code: string;

  constructor(message: string, status = 0, code = 'unreachable') {
    super(message);
    this.status = status;
    this.code = code;
  }
}

export function apiErrorOf(error: unknown): ApiError {
  return error instanceof ApiError ? error : new ApiError(`The gateway did not answer (${(error as Error).message})`);
}

/** Paths are relative, so that the page also works behind a proxy's prefix. Rejects unless the status is 2xx. */
export async function send(path: string, init: RequestInit & { headers?: Record<string, string> } = {}) {
  const bearer = token.get();
  const headers = { ...init.headers, ...(bearer && { authorization: `Bearer ${bearer}` }) };
  const response = await fetch(path, { ...init, headers, cache: 'no-store' });
  if (response.ok) return response;
  const code = response.headers.get('invoq-error') ?? `HTTP ${response.status}`;
  throw new ApiError((await response.text()).trim(), response.status, code);
}

/** Hands over the lines of an NDJSON stream as they come, and resolves when it ends. */
export async function readLines<Line>(response: Response, onLines: (lines: Line[]) => void): Promise<void> {
  const reader = response.body?.pipeThrough(new TextDecoderStream()).getReader();
  let rest = '';
  for (let chunk = await reader?.read(); chunk && !chunk.done; chunk = await reader?.read()) {
    const lines = (rest + chunk.value).split('\n');
    rest = lines.pop() ?? '';
    onLines(lines.filter(Boolean).map((line) => JSON.parse(line)));
  }
}
