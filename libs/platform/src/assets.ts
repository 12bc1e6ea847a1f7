import { fileURLToPath } from 'node:url';

/** A file that the build puts in `dist/`. Services are bundled into `dist/chunks/`, one level down. */
export function assetPath(relativePath: string): string {
  return fileURLToPath(new URL(`../${relativePath}`, import.meta.url));
}
