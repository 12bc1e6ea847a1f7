import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { stringify } from 'yaml';
import { parseYaml, readYamlFile } from './yaml.ts';

describe('parseYaml', () => {
  it('keeps every scalar as it was written', () => {
    expect(parseYaml('a: 0123\nb: 1.10\nc: no\nd: 9007199254740993\ne:')).toEqual({
      a: '0123',
      b: '1.10',
      c: 'no',
      d: '9007199254740993',
      e: null,
    });
  });

  it.each(['\r\n', '\r'])('reads lines that end in %j', (ending) => {
    expect(parseYaml(['a: 1', 'b: |', '  x', '  y', ''].join(ending))).toEqual({ a: '1', b: 'x\ny\n' });
  });

  it('follows merge keys', () => {
    expect(parseYaml('a: &base {x: 1}\nb: {<<: *base, y: 2}')).toMatchObject({ b: { x: '1', y: '2' } });
  });

  it('names the place of a fault without quoting the file', () => {
    expect(() => parseYaml('token: hunter2\ntoken: hunter3')).toThrow(/^Map keys must be unique at line 2, column 1$/);
  });

  it.each([
    ['```yaml\na: 1\n```', 'line 1 is a Markdown fence; delete it'],
    ['a: 1\nb:\u00a02', 'line 2 has a no-break space'],
    ['env:\n\u00a0\u00a0A: b', 'line 2 has a no-break space'],
    ['name: “shop”', 'line 1 has curly quotes'],
    ['a: 1\n---\nb: 2', 'a second document starts on line 2'],
    ['- cron: */5 * * * *', /at line 1, column \d+; put the value in quotes$/],
  ])('names the cause in %j', (text, message) => {
    expect(() => parseYaml(text)).toThrow(message);
  });

  it('takes those same marks as part of a text', () => {
    expect(parseYaml('a: |\n  “Hi”\n\n  \u00a0x\nb: "“Hi”"\nc: 5\u00a0kg')).toEqual({
      a: '“Hi”\n\n\u00a0x\n',
      b: '“Hi”',
      c: '5\u00a0kg',
    });
  });

  it('keeps __proto__ as plain data', () => {
    expect(Object.entries(parseYaml('__proto__: x') as object)).toEqual([['__proto__', 'x']]);
  });

  it('gives a value that has no schema as JSON, with its types and all its digits', () => {
    const text = 'Config: {id: 9007199254740993, on: true, zip: "123", code: 007, none: ~, list: [1, a]}';
    expect(parseYaml(text, { jsonKeys: ['config'] })).toEqual({
      Config: '{"id":9007199254740993,"on":true,"zip":"123","code":"007","none":null,"list":[1,"a"]}',
    });
  });

  it('gives back any JSON value that was written as YAML', () => {
    fc.assert(
      fc.property(fc.jsonValue(), (value) => {
        const plain = JSON.parse(JSON.stringify([value]));
        const { config } = parseYaml(stringify({ config: plain }), { jsonKeys: ['config'] }) as { config: string };
        expect(JSON.parse(config)).toEqual(plain);
      }),
      { seed: 4 },
    );
  });
});

it('readYamlFile says why a file cannot be read', () => {
  expect(() => readYamlFile('no-such.yaml')).toThrow('no-such.yaml: no such file');
  expect(() => readYamlFile('libs')).toThrow('libs: it is a folder, not a file');
});
