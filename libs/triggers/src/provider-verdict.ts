import type { Bus } from '@invoq/bus';
import { type Failure, procedure } from '@invoq/protocol';
import type { Bindings } from './bindings.ts';

/** To the provider's adapter: what the provider said to a binding. Null when it accepted, or said nothing in time. */
export const providerVerdict = procedure<{ owner: string; id: string }, Failure | null>('trigger.verdict');

/** Call it once every member knows the binding. A type without a provider has nobody to object. */
export async function askProvider(
  { bus, bindings }: { readonly bus: Bus; readonly bindings: Bindings },
  owner: string,
  { id, type }: { readonly id: string; readonly type: string },
): Promise<Failure | undefined> {
  const member = bindings.providerOf(type)?.host;
  if (member === undefined) return undefined;
  return (await bus.ask({ member }, providerVerdict, { owner, id }).catch(() => null)) ?? undefined;
}
