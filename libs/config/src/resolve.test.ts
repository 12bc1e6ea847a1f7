import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { misspeltVariables, resolveSettings, type SettingSources } from './resolve.ts';
import { allSettings } from './settings.ts';
import { parseYaml } from './yaml.ts';

const resolve = (yaml: string, sources: Partial<SettingSources> = {}) =>
  resolveSettings({ flags: {}, env: {}, file: { path: 'invoq.conf', content: parseYaml(yaml) }, ...sources });

describe('resolveSettings', () => {
  it('prefers a flag to a variable, a variable to the file, and the file to the default', () => {
    const env = { INVOQ_API_PORT: '2', INVOQ_HTTP_PORT: '2' };
    const settings = resolve('api-port: 3\nhttp-port: 3\nworker-port: 3', { flags: { apiPort: '1' }, env });
    expect(settings).toMatchObject({ apiPort: 1, httpPort: 2, workerPort: 3, natsPort: 4222 });
  });

  it('ignores the variables that Kubernetes sets for a Service', () => {
    const env = { INVOQ_API_PORT: 'tcp://10.0.0.1:1323', INVOQ_API_PORT_1323_TCP: 'tcp://10.0.0.1:1323' };
    expect(resolve('', { env }).apiPort).toBe(1323);
    expect(resolve('api-port: 80', { env }).apiPort).toBe(80);
    expect(misspeltVariables(env)).toEqual([]);
  });

  it('reads other key case, quoted numbers, and lists in both forms', () => {
    const clean = resolve('api-port: 80\ninsecure: true\npolicy: edgeonly\noffload-to: [a, b]');
    expect(clean).toMatchObject({ apiPort: 80, insecure: true, policy: 'edgeonly', offloadTo: ['a', 'b'] });
    expect(resolve('API_PORT: " 80 "\nInsecure: Yes\nPolicy: EdgeOnly\noffloadTo: a, b\nhost:')).toEqual(clean);
  });

  it.each([
    ['api-prot: 80', 'invoq.conf: unknown setting "api-prot"; did you mean "api-port"?'],
    ['api-port: eighty', 'invoq.conf: api-port: must be a number, got "eighty"'],
    ['api-port: 70000', 'invoq.conf: api-port: must be at most 65535, got "70000"'],
    ['api-port: 1.5', 'invoq.conf: api-port: must be a whole number, got "1.5"'],
    ['- api-port', 'invoq.conf: must be a mapping of settings, such as "api-port: 1323"'],
    ['qos-classes: [{id: 3, priorty: 1}]', 'unknown setting "priorty"; did you mean "priority"?'],
  ])('refuses %j', (yaml, message) => {
    expect(() => resolve(yaml)).toThrow(message);
  });

  it('names the flag or variable at fault', () => {
    expect(() => resolve('', { flags: { replicas: '9' } })).toThrow('--replicas: must be at most 5');
    expect(() => resolve('', { env: { INVOQ_POLICY: 'x' } })).toThrow('INVOQ_POLICY: must be one of qos, ');
  });

  it('never repeats a secret', () => {
    expect(() => resolve('token: [hunter2]')).toThrow(/^invoq.conf: token: must be text$/);
  });

  it('takes any text for any setting, or names that setting', () => {
    fc.assert(
      fc.property(fc.constantFrom(...allSettings), fc.oneof(fc.string(), fc.json()), ({ key, name }, value) => {
        try {
          resolve('', { flags: { [key]: value } });
        } catch (error) {
          expect(error).toMatchObject({ name: 'InputError', message: expect.stringContaining(`--${name}: `) });
        }
      }),
      { seed: 5, numRuns: 500 },
    );
  });
});

it('misspeltVariables warns of a near miss alone', () => {
  expect(misspeltVariables({ INVOQ_API_PROT: '1', INVOQ_URL: 'x', INVOQ_SOMETHING_ELSE: '1', PATH: '/' })).toEqual([
    'INVOQ_API_PROT is not a setting; did you mean INVOQ_API_PORT?',
  ]);
});
