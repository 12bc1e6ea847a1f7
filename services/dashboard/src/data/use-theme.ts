import { useEffect, useState } from 'preact/hooks';

export type Theme = 'light' | 'dark';

const THEME_KEY = 'invoq.theme';
const prefersDark = matchMedia('(prefers-color-scheme: dark)');

function applyTheme(): Theme {
  const chosen = localStorage.getItem(THEME_KEY) ?? (prefersDark.matches ? 'dark' : 'light');
  const theme = chosen === 'dark' ? 'dark' : 'light';
  document.documentElement.dataset.theme = theme;
  return theme;
}

/** Follows the system until the user chooses. */
export function useTheme(): [Theme, toggle: () => void] {
  const [theme, setTheme] = useState(applyTheme);
  useEffect(() => {
    const onChange = () => setTheme(applyTheme());
    prefersDark.addEventListener('change', onChange);
    return () => prefersDark.removeEventListener('change', onChange);
  }, []);
  const toggle = () => {
    localStorage.setItem(THEME_KEY, theme === 'dark' ? 'light' : 'dark');
    setTheme(applyTheme());
  };
  return [theme, toggle];
}
