import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Platform } from '@invoq/platform';

export interface HttpTriggers {
  /** Answers the request if an HTTP trigger matches it. Otherwise returns false and leaves it untouched. */
  serve(request: IncomingMessage, response: ServerResponse): boolean;
  /** The methods that triggers serve at this path. */
  allowedMethods(pathname: string): string[];
}

export function createHttpTriggers(_platform: Platform): HttpTriggers {
  return { serve: () => false, allowedMethods: () => [] };
}
