import { isRoot, mayUseAccount, type Principal } from '@invoq/access';
import { createReply, createRequest } from '@invoq/api';
import { didYouMean } from '@invoq/input';
import { CUSTOM_RUNTIME, checkFunctionId, InvoqError, isBuiltIn, parseRuntime } from '@invoq/protocol';
import type { Upload, Version } from '@invoq/registry';
import { checkMayManage } from '../audience.ts';
import { StatusError } from '../errors.ts';
import { jsonRoute, type RouteGroup } from '../route.ts';
import { type CreateFields, versionSpecOf } from '../version-spec.ts';

/** Base64 takes 4/3 of the archive, and a little more when it is wrapped into lines. */
const BASE64_GROWTH = 1.45;
const OTHER_FIELDS_BYTES = 256 * 1024;

const exists = (cause: string) => new StatusError(409, `Function already exists. ${cause}`);

export const uploadRoutes: RouteGroup = ({ settings, functions, directory, presence, access, log }) => {
  function checkName(name: string): void {
    const tooLong = checkFunctionId(name, settings);
    if (tooLong) throw new InvoqError('validation_error', `Name: ${tooLong.message}`);
    if (isBuiltIn(name)) throw exists(`'${name}' is reserved for the engine's built-in functions`);
    if (directory.offers.get(name) && !functions.get(name)) throw exists(`A worker offers '${name}'`);
  }

  /** Returns the runtime's own spelling. */
  function runtimeNamed(runtime: string): string {
    const mapped = [...directory.members.values()].flatMap(({ capacity }) =>
      Object.keys(capacity?.runtimeImages ?? {}),
    );
    const isValid = (name: string) => name === CUSTOM_RUNTIME || parseRuntime(name) || mapped.includes(name);
    const valid = [runtime, runtime.toLowerCase()].find(isValid);
    if (valid !== undefined) return valid;
    const known = [...new Set(['nodejs', 'python', CUSTOM_RUNTIME, ...mapped])];
    const shown = runtime.slice(0, 64);
    throw new StatusError(
      404,
      `Invalid runtime. '${shown}' is not one of ${known.join(', ')}${didYouMean(shown, known)}`,
    );
  }

  /** An account may be issued later, with any prefix, so only a token that covers everything may name one ahead. */
  function checkAccount(principal: Principal, name: string): void {
    const account = access.account(name);
    if (!(account ? mayUseAccount(principal, account) : isRoot(principal))) {
      throw new InvoqError('forbidden', 'ServiceAccount: must name a token whose prefix lies within that of this one');
    }
    if (!account) log.warn('A function names a ServiceAccount that does not exist; it gets no token until one does');
  }

  async function uploadOf(principal: Principal, fields: CreateFields): Promise<Upload> {
    checkMayManage(principal, fields.Name);
    checkName(fields.Name);
    const spec = versionSpecOf({ ...fields, Runtime: runtimeNamed(fields.Runtime) });
    if (spec.serviceAccount !== undefined) checkAccount(principal, spec.serviceAccount);
    if (spec.runtime === CUSTOM_RUNTIME) return { name: fields.Name, spec };
    const { checkUpload } = await import('@invoq/archive');
    const { runtime, handler } = spec;
    const archive = await checkUpload({ base64: fields.TarFunctionCode, runtime, handler, limits: settings });
    return { name: fields.Name, spec, archive };
  }

  const route = (path: string, summary: string, store: (upload: Upload) => Promise<Version | undefined>) =>
    jsonRoute({
      method: 'POST',
      path,
      summary,
      access: 'admin',
      body: createRequest,
      bodyLimit: {
        bytes: settings.maxArchiveBytes * BASE64_GROWTH + OTHER_FIELDS_BYTES,
        message: `The archive exceeds the limit of ${settings.maxArchiveBytes} bytes (max-archive-bytes)`,
      },
      reply: createReply,
      sentences: { unavailable: 'Creation failed.' },
      async answer({ principal, body, response }) {
        const version = await store(await uploadOf(principal, body));
        if (!version) throw exists(`Use /update to add a version to '${body.Name}'`);
        await presence.settle();
        response.setHeader('Invoq-Version', version.number);
        return { Created: body.Name };
      },
    });

  return [
    route('/create', 'Upload a new function', (upload) => functions.create(upload)),
    route('/update', 'Upload a new version of a function, or a new function', (upload) => functions.update(upload)),
  ];
};
