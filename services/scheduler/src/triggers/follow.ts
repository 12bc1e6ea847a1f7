import type { Binding, Bindings } from '@invoq/triggers';

/**
 * Calls `start` for each binding of a type, now and later, and what `start` returned when that binding goes.
 * Returns a function that stops following, and gives back the means to end those still there.
 */
export function followType(
  bindings: Bindings,
  type: string,
  start: (binding: Binding) => () => void,
): () => Map<Binding, () => void> {
  const started = new Map<Binding, () => void>();
  const onAdded = (binding: Binding) => binding.type === type && started.set(binding, start(binding));
  const onRemoved = (binding: Binding) => {
    started.get(binding)?.();
    started.delete(binding);
  };
  for (const binding of bindings.ofType(type)) onAdded(binding);
  bindings.on('added', onAdded).on('removed', onRemoved);
  return () => {
    bindings.off('added', onAdded).off('removed', onRemoved);
    return started;
  };
}
