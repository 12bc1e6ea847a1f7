import { existsSync, readdirSync, readFileSync, symlinkSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, it } from 'vitest';
import { Child, cli, INVOQ, ROOT, start, tempDir } from '../support/index.ts';

const read = (path) => readFileSync(join(ROOT, path), 'utf8');
const pages = ['README.md', 'CONTRIBUTING.md', ...readdirSync(join(ROOT, 'docs')).map((name) => `docs/${name}`)].filter(
  (path) => path.endsWith('.md'),
);
const flagsIn = (text, pattern) => [...text.matchAll(pattern)].map(([, flag]) => flag).sort();

it("the README's quick start prints what it shows", async () => {
  const engine = await start('up');
  const bin = tempDir();
  symlinkSync(INVOQ, join(bin, 'invoq'));
  const env = { PATH: `${bin}:${process.env.PATH}`, INVOQ_URL: engine.api };
  const steps = [...read('README.md').matchAll(/^((?:invoq|curl) .*?)(?: +# prints (.*))?$/gm)];
  expect(steps.filter(([, , prints]) => prints).length).toBeGreaterThanOrEqual(2);

  for (const [, command, prints = ''] of steps) {
    const onTestPorts = command
      .replace('http://127.0.0.1:1323', engine.api)
      .replace('http://127.0.0.1:3111', engine.http);
    // `npm test` needs only Node and Python, so a small script stands in where the README has curl.
    const shell = new Child('sh', ['-c', `curl() { node test/support/curl.js "$@"; }; ${onTestPorts}`], { env });
    expect([command, await shell.exited, shell.stdout]).toEqual([command, 0, expect.stringContaining(prints)]);
  }
});

it('the settings page has the real flags, defaults and help', async () => {
  const { stdout: help } = await cli(['up', '--help']);
  const page = read('docs/settings.md');
  expect(flagsIn(page, /^\| `(--[\w-]+)/gm)).toEqual(
    flagsIn(help, /^ {2}(--[\w-]+)/gm).filter((flag) => flag !== '--config'),
  );

  const generator = new Child(process.execPath, ['--import', 'tsx', 'scripts/settings-page.ts']);
  await generator.exited;
  expect(page, 'run `npm run docs:settings`').toBe(generator.output);
});

it.each(pages)('every link in %s leads somewhere', (page) => {
  const anchorsOf = (path) =>
    [...read(path).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    );
  const broken = [...read(page).matchAll(/\]\((?!https?:)([^)#]*)#?([^)]*)\)/g)].filter(([, file, anchor]) => {
    const target = file ? join(dirname(page), file) : page;
    return !existsSync(join(ROOT, target)) || (anchor && !anchorsOf(target).includes(anchor));
  });
  expect(broken.map(([link]) => link)).toEqual([]);
});
