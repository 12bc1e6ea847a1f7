import fc from 'fast-check';
import { expect, it } from 'vitest';
import { readFields } from './fields.ts';
import { prewarmRequest } from './functions.ts';

it('reads the same fields whatever their case and quoting', () => {
  const key = (name: string) => fc.mixedCase(fc.constant(name));
  const keys = fc.tuple(key('Function'), key('Instances'), key('force_image_pull'));
  fc.assert(
    fc.property(keys, fc.nat(), fc.boolean(), fc.boolean(), ([name, instances, force], count, pull, isQuoted) => {
      const written = (value: unknown) => (isQuoted ? ` ${value} ` : value);
      const given = { [name]: '007', [instances]: written(count), [force]: written(pull), Unknown: null };
      expect(readFields(prewarmRequest, given)).toEqual({ Function: '007', Instances: count, ForceImagePull: pull });
    }),
    { seed: 1 },
  );
});

it.each(['', '1,000', '0x10', '1.5', 'Infinity', true, [1]])('does not guess a count from %j', (Instances) => {
  expect(() => readFields(prewarmRequest, { Function: 'f', Instances })).toThrow(/^Instances: must be a/);
});

it('takes null as not given', () => {
  expect(readFields(prewarmRequest, { Function: 'f', Instances: 0, ForceImagePull: null }).ForceImagePull).toBe(false);
  expect(() => readFields(prewarmRequest, { Function: null })).toThrow('Function: is required');
});
