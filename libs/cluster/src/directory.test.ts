import { expect, it } from 'vitest';
import { Directory } from './directory.ts';

const scheduler = (id, more = {}) => ({ id, area: 'a', roles: ['scheduler'], ...more });
const worker = (id, functions, more = {}) => ({
  kind: 'native',
  id,
  slots: 1,
  functions: functions.map((name) => ({ id: name })),
  ...more,
});
const names = Array.from({ length: 3000 }, (_, index) => `fn-${index}`);

function withSchedulers(...ids) {
  const directory = new Directory('s1');
  for (const id of ids) directory.setMember(scheduler(id));
  return directory;
}

it('spreads functions evenly, and moves only those of a scheduler that leaves', () => {
  const directory = withSchedulers('s1', 's2', 's3');
  const before = names.map((name) => directory.ownerOf(name).id);
  for (const id of ['s1', 's2', 's3']) expect(before.filter((owner) => owner === id).length / 1000).toBeCloseTo(1, 0.7);
  directory.setMember(scheduler('s3', { draining: true }));
  const moved = names.filter((name, index) => directory.ownerOf(name).id !== before[index]);
  expect(moved).toEqual(names.filter((_, index) => before[index] === 's3'));
});

it('gives functions that share a worker to one scheduler', () => {
  const directory = withSchedulers('s1', 's2', 's3');
  const owners = () => new Set(names.slice(0, 40).map((name) => directory.ownerOf(name).id));
  directory.setWorker(worker('w1', names.slice(0, 21)));
  directory.setWorker(worker('w2', names.slice(20, 40)));
  expect(owners().size).toBe(1);
  directory.removeWorker('w1');
  expect(owners().size).toBe(3);
});

it('tells of the first and the last worker of a function', () => {
  const directory = withSchedulers();
  const events = [];
  directory.on('offer', (...event) => events.push(event));
  directory.setWorker(worker('w1', ['a', 'b']));
  directory.setWorker(worker('w2', ['a']));
  directory.setWorker(worker('w1', ['a']));
  directory.removeWorker('w1');
  directory.removeWorker('w2');
  expect(events).toEqual([
    ['a', true],
    ['b', true],
    ['b', false],
    ['a', false],
  ]);
});

it("drops a silent adapter's workers with it, and a native worker after its own lease", () => {
  const directory = withSchedulers('host');
  directory.setWorker(worker('native', ['a']));
  directory.setWorker(worker('hosted', ['b'], { kind: 'socket', host: 'host' }));
  directory.setWorker(worker('moving', ['c'], { kind: 'socket', host: 'host', draining: true }));
  const left = [3499, 1, 10_000, 1499, 1].map((ms) => {
    directory.advance(ms);
    return [...directory.workers.keys()].join();
  });
  expect(left).toEqual(['native,hosted,moving', 'native,moving', 'native', 'native', '']);
});
