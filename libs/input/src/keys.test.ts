import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { closest, matchKeys } from './keys.ts';

const KNOWN = ['api-port', 'http-port', 'memory-mb', 'offload-to', 'token'];

describe('matchKeys', () => {
  it.each(['api-port', 'API_PORT', 'apiPort', 'ApiPort', 'Api Port'])('reads %s as api-port', (key) => {
    expect(matchKeys({ [key]: 1 }, KNOWN)).toEqual({ 'api-port': 1 });
  });

  it('refuses one key in two spellings', () => {
    expect(() => matchKeys({ apiPort: 1, api_port: 2 }, KNOWN)).toThrow('the setting "api-port" is given twice');
  });

  it('treats __proto__ as any other unknown key', () => {
    expect(() => matchKeys(JSON.parse('{"__proto__":1}'), KNOWN)).toThrow('unknown setting "__proto__"');
  });
});

describe('closest', () => {
  it('finds a word with any one letter dropped or changed', () => {
    const slip = fc.tuple(fc.constantFrom(...KNOWN), fc.nat(), fc.constantFrom('', 'x', 'q'));
    fc.assert(
      fc.property(slip, ([word, at, letter]) => {
        const index = at % word.length;
        expect(closest(word.slice(0, index) + letter + word.slice(index + 1), KNOWN)).toBe(word);
      }),
      { seed: 3 },
    );
  });

  it('completes a word that was cut short, and suggests nothing for a stranger', () => {
    expect(closest('mem', KNOWN)).toBe('memory-mb');
    expect(closest('colour', KNOWN)).toBeUndefined();
  });
});
