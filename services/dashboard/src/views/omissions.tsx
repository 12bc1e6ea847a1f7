import type { Overview } from '@invoq/api';
import { count } from '../data/format.ts';

/** Says which areas a list is incomplete for. */
export function Omissions({ overview, list }: { overview: Overview; list: 'functions' | 'workers' }) {
  const notes = overview.areas.flatMap(({ name, inventory }) => {
    if (!inventory) return `${name} does not answer, so its ${list} are missing.`;
    const { items, total } = inventory[list];
    return items.length < total
      ? `Only ${count(items.length)} of the ${count(total)} ${list} in ${name} are listed.`
      : [];
  });
  return notes.length > 0 ? <footer>{notes.join(' ')}</footer> : null;
}
