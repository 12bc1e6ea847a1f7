import type { Overview } from '@invoq/api';
import type { Theme } from '../data/use-theme.ts';

export interface ViewProps {
  readonly overview: Overview;
  /** The function that the address names; empty when it names none. */
  readonly functionId: string;
  readonly theme: Theme;
}
