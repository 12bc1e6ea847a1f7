import { mayManage } from '@invoq/access';
import { type TriggerInfo, triggerInfo, triggerReply, triggerRequest, triggersQuery } from '@invoq/api';
import type { Platform } from '@invoq/platform';
import {
  InvoqError,
  type JsonText,
  jsonList,
  jsonMembers,
  jsonObject,
  type TriggerBinding,
  toJson,
} from '@invoq/protocol';
import { z } from 'zod';
import { fieldText } from '../invoke-body.ts';
import { isoTime, jsonRoute, type RouteGroup } from '../route.ts';

const infoOf = ({ id, type, functionId, config, metadata }: TriggerBinding) => ({
  Id: id,
  Type: type,
  Function: functionId,
  Config: JSON.parse(config),
  Metadata: metadata && JSON.parse(metadata),
});

/** Lasting triggers, then those of this area's workers. */
export function listTriggers({ triggers, directory, settings }: Platform): TriggerInfo[] {
  const lasting = triggers
    .values()
    .sort((a, b) => a.createdAt - b.createdAt)
    .map((trigger) => ({ ...infoOf(trigger), Area: trigger.area, CreatedAt: isoTime(trigger.createdAt) }));
  const bound = [...directory.workers.values()].flatMap((worker) =>
    worker.kind === 'socket'
      ? worker.triggers.map((trigger) => ({ ...infoOf(trigger), Worker: worker.id, Area: settings.area }))
      : [],
  );
  return [...lasting, ...bound];
}

async function callBuiltIn<Result>({ invoker }: Platform, functionId: string, input: JsonText): Promise<Result> {
  const outcome = await invoker.call('api', { functionId, args: jsonList([input]), options: {} });
  if (outcome.ok) return JSON.parse(outcome.result);
  throw new InvoqError(outcome.failure);
}

/** Returns false when no lasting trigger has the id. */
export async function removeTrigger(platform: Platform, id: string): Promise<boolean> {
  return (await callBuiltIn<{ removed: boolean }>(platform, 'engine::unregister_trigger', toJson({ id }))).removed;
}

export const triggerRoutes: RouteGroup = (gateway) => [
  jsonRoute({
    method: 'GET',
    path: '/triggers',
    summary: 'Lasting triggers, and those of workers',
    access: 'admin',
    query: triggersQuery,
    reply: z.array(triggerInfo),
    answer: ({ principal, query }) =>
      listTriggers(gateway).filter(
        (trigger) =>
          mayManage(principal, trigger.Function) && (query.function ?? trigger.Function) === trigger.Function,
      ),
  }),
  jsonRoute({
    method: 'POST',
    path: '/triggers',
    summary: 'Add a lasting trigger, or replace the one with the same Id',
    // A trigger can take any public path, read any topic and call other functions, so no prefix can contain it.
    access: 'root',
    body: triggerRequest,
    reply: triggerReply,
    async answer({ body, bodyText }) {
      const members = jsonMembers(bodyText);
      const input = jsonObject(
        { id: body.Id, trigger_type: body.Type, function_id: body.Function },
        { config: fieldText(members, 'Config') ?? toJson({}), metadata: fieldText(members, 'Metadata') },
      );
      return { Id: (await callBuiltIn<{ id: string }>(gateway, 'engine::register_trigger', input)).id };
    },
  }),
  jsonRoute({
    method: 'DELETE',
    path: '/triggers/{id}',
    summary: 'Remove a lasting trigger',
    access: 'admin',
    reply: triggerReply,
    async answer({ principal, param }) {
      const trigger = await gateway.triggers.fetch(param);
      if (trigger && mayManage(principal, trigger.functionId) && (await removeTrigger(gateway, param)))
        return { Id: param };
      throw new InvoqError('function_not_found', `No lasting trigger has the id '${param}'`);
    },
  }),
];
