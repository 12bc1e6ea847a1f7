import { useEffect, useState } from 'preact/hooks';

/** The address of a view, and of the function that it is about. */
export function linkTo(view: string, functionId?: string): string {
  return functionId ? `#${view}?${new URLSearchParams({ function: functionId })}` : `#${view}`;
}

export function useRoute(): { view: string; functionId: string } {
  const [hash, setHash] = useState(location.hash);
  useEffect(() => {
    const onChange = () => setHash(location.hash);
    onChange();
    addEventListener('hashchange', onChange);
    return () => removeEventListener('hashchange', onChange);
  }, []);
  const [view = '', query] = hash.slice(1).split('?');
  return { view, functionId: new URLSearchParams(query).get('function') ?? '' };
}
