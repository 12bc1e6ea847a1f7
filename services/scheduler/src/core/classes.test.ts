import { expect, it } from 'vitest';
import { QosClasses } from './classes.ts';

it('finds a class by number or name', () => {
  const classes = new QosClasses();
  expect(['0', '1', 'Availability', '3'].map((label) => classes.find(label)?.longestWaitMs)).toEqual([
    1000,
    5000,
    30_000,
    undefined,
  ]);
});

it('lets an operator redefine and add classes', () => {
  const classes = new QosClasses([
    { id: 0, 'longest-wait-ms': 50 },
    { id: 7, name: 'gold', priority: 99 },
  ]);
  expect(classes.default).toMatchObject({ name: 'standard', longestWaitMs: 50 });
  expect(classes.tiers.slice(0, 4).map(({ name }) => name)).toEqual([
    'gold',
    'performance',
    'availability',
    'standard',
  ]);
  expect(classes.forJob(7)).toMatchObject({ name: 'gold', isJob: true });
  expect(classes.forJob(8)).toMatchObject({ name: 'standard', isJob: true });
});

it.each([
  [[{ id: 5 }], 'class 5 is new, so it needs a name'],
  [[{ id: 5, name: 'standard' }], 'two classes are named "standard"'],
  [[{ id: 0, share: 0.5 }], 'must add up to 0.5 at most'],
])('refuses %j', (settings, message) => {
  expect(() => new QosClasses(settings)).toThrow(message);
});
