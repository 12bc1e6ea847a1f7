import { execFileSync, spawnSync } from 'node:child_process';
import { setTimeout as delay } from 'node:timers/promises';
import { deployNode, deployPython, type Engine, invoke, start } from '../../support/index.ts';
import { percentile } from '../load.ts';
import { fixed, printTable } from '../measure.ts';

const STARTS = 15;
/** Lets the previous start's replacement spare come up, so that it does not share the cores with this one. */
const QUIET_MS = 250;

export async function coldStart(): Promise<void> {
  const python = execFileSync('python3', ['-c', 'import sys; print(sys.executable)'], { encoding: 'utf8' }).trim();
  const languages = [
    { name: 'Node', bare: [process.execPath, '-e', ''], deploy: deployNode, source: 'exports.handler = () => 1' },
    {
      name: 'Python',
      bare: [python, '-c', ''],
      deploy: deployPython,
      source: 'def handler(event, context):\n    return 1\n',
    },
  ];
  const [fresh, spare] = await Promise.all([start('up', { 'spare-processes': 0 }), start('up')]);
  const rows = [['Runtime', 'Bare interpreter', 'New process', 'From a spare process']];
  let count = 0;

  for (const {
    name,
    bare: [program, ...args],
    deploy,
    source,
  } of languages) {
    const firstCallMs = async (engine: Engine) => {
      const id = `cold-${count++}`;
      await deploy(engine, id, source);
      await delay(QUIET_MS);
      const { json, text } = await invoke(engine, id);
      if (json?.Result !== '1' || json.IsWarmStart) throw new Error(`Not a cold start: ${text}`);
      return 1000 * json.ResponseTime;
    };
    const times: number[][] = [[], [], []];
    for (let round = 0; round < STARTS; round++) {
      await delay(QUIET_MS);
      const startedAt = performance.now();
      // As a function would start: without this shell's variables, some of which slow an interpreter down.
      spawnSync(program, args, { env: {} });
      times[0].push(performance.now() - startedAt);
      times[1].push(await firstCallMs(fresh));
      times[2].push(await firstCallMs(spare));
    }
    rows.push([name, ...times.map((samples) => fixed(percentile(samples, 0.5), 1))]);
  }
  printTable(`First call of a function just deployed, in ms, median of ${STARTS}`, rows);
}
