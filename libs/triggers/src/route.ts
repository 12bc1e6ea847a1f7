import { z } from 'zod';

export const HTTP_METHODS = ['GET', 'POST', 'PUT', 'PATCH', 'DELETE', 'HEAD', 'OPTIONS'] as const;

const MAX_PATH_LENGTH = 1024;

export type Segment = { readonly literal: string } | { readonly parameter: string };

/** A method and a path pattern such as `/pets/:id`. */
export interface Route {
  readonly method: string;
  readonly path: string;
  readonly segments: readonly Segment[];
  /** Equal for routes that match the same requests, whatever their parameters are called. */
  readonly shape: string;
}

/** A leading or trailing slash makes no difference. */
export function splitPath(path: string): string[] {
  const trimmed = path.slice(path.startsWith('/') ? 1 : 0, path.endsWith('/') ? -1 : undefined);
  return trimmed === '' ? [] : trimmed.split('/');
}

/** Text that is not valid percent-encoding stands for itself. */
export function decodeSegment(text: string): string {
  try {
    return text.includes('%') ? decodeURIComponent(text) : text;
  } catch {
    return text;
  }
}

const parametersOf = (path: string) => splitPath(path).filter((part) => part.startsWith(':'));

export const apiPathSchema = z
  .string()
  .trim()
  .max(MAX_PATH_LENGTH)
  .regex(/^[^?#\p{Cc}]*$/u, 'must be a path, without ? or #')
  // Other routers give these a meaning. Taken as fixed text, the route would be confirmed and never match.
  .refine((path) => !/(^|\/)\{.*\}(\/|$)/.test(path), 'write a parameter as :id, not {id}')
  .refine((path) => !/(^|\/)\*/.test(path), 'has no wildcards; write a parameter as :id, or a star as %2A')
  .refine((path) => !parametersOf(path).includes(':'), 'a parameter needs a name, as in :id')
  .refine((path) => new Set(parametersOf(path)).size === parametersOf(path).length, 'names a parameter twice');

export function routeOf(method: string, apiPath: string): Route {
  const parts = splitPath(apiPath);
  const segments = parts.map((part) =>
    part.startsWith(':') ? { parameter: part.slice(1) } : { literal: decodeSegment(part) },
  );
  const shape = JSON.stringify([method, ...segments.map((segment) => segment.literal ?? null)]);
  return { method, path: `/${parts.join('/')}`, segments, shape };
}
