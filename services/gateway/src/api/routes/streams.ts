import { mayManage, mayReadEvent } from '@invoq/access';
import { droppedLine, eventLine, eventsQuery, logsQuery, type OutputLine, outputLine } from '@invoq/api';
import {
  functionNotFound,
  InvoqError,
  jsonObject,
  type OutputChunk,
  recentOutput,
  subjects,
  toJson,
} from '@invoq/protocol';
import { z } from 'zod';
import { subjectToSubscribe } from '../../events.ts';
import { checkMayManage } from '../audience.ts';
import { isoTime, type RouteGroup, readQuery } from '../route.ts';
import { LineStream, NDJSON_TYPE } from '../stream.ts';

function lineOf({ functionId, instanceId, requestId, stream, text, at }: OutputChunk) {
  const line: OutputLine = {
    Function: functionId,
    Instance: instanceId,
    RequestId: requestId,
    Stream: stream,
    Text: text,
    At: isoTime(at),
  };
  return toJson(line);
}

export const streamRoutes: RouteGroup = (gateway) => {
  const { bus, directory, invoker } = gateway;

  async function subscribe(stream: LineStream, subject: string, onEvent: Parameters<typeof bus.listen>[1]) {
    stream.onEnd(bus.listen(subject, onEvent));
    await bus.connection.flush();
  }

  /** Oldest first. An adapter that does not answer is left out. */
  async function recent(functionId: string): Promise<OutputChunk[]> {
    const adapters = [...directory.members.values()].filter(({ roles }) => roles.includes('worker-adapter'));
    const asked = adapters.map(({ id }) => bus.ask({ member: id }, recentOutput, { functionId }).catch(() => []));
    return (await Promise.all(asked)).flat().sort((a, b) => a.at - b.at);
  }

  const terms = { method: 'GET', produces: NDJSON_TYPE } as const;
  return [
    {
      ...terms,
      path: '/logs/{name}',
      summary: 'What a function printed lately and, with follow, what it prints next',
      access: 'admin',
      query: logsQuery,
      reply: z.union([outputLine, droppedLine]),
      async serve(exchange) {
        const { principal, param: functionId, search } = exchange;
        const { follow } = readQuery(logsQuery, search);
        checkMayManage(principal, functionId);
        if (!invoker.exists(functionId)) throw new InvoqError(functionNotFound(functionId));

        const stream = new LineStream(gateway, exchange);
        // What is printed while the adapters are being asked may come by both ways.
        let early: OutputChunk[] | undefined = [];
        if (follow) {
          await subscribe(stream, subjects.output(functionId), ({ data }) => {
            if (early) early.push(JSON.parse(data));
            else stream.write(lineOf(JSON.parse(data)));
          });
        }
        const past = (await recent(functionId)).map(lineOf);
        const seen = new Set(past);
        stream.open();
        for (const line of [...past, ...early.map(lineOf).filter((line) => !seen.has(line))]) stream.write(line);
        early = undefined;
        if (!follow) stream.end();
      },
    },
    {
      ...terms,
      path: '/logs',
      summary: 'What any function prints from now on',
      access: 'admin',
      reply: z.union([outputLine, droppedLine]),
      async serve(exchange) {
        const stream = new LineStream(gateway, exchange);
        await subscribe(stream, subjects.output(), ({ data }) => {
          const chunk: OutputChunk = JSON.parse(data);
          if (mayManage(exchange.principal, chunk.functionId)) stream.write(lineOf(chunk));
        });
        stream.open();
      },
    },
    {
      ...terms,
      path: '/events',
      summary: 'The events that match a pattern, from now on',
      access: 'events',
      query: eventsQuery,
      reply: z.union([eventLine, droppedLine]),
      async serve(exchange) {
        const { principal, search } = exchange;
        const subject = subjectToSubscribe(principal, readQuery(eventsQuery, search).pattern);
        const stream = new LineStream(gateway, exchange);
        await subscribe(stream, subject, ({ name, data }) => {
          if (mayReadEvent(principal, name))
            stream.write(jsonObject({ Name: name, At: isoTime(Date.now()) }, { Data: data }));
        });
        stream.open();
      },
    },
  ];
};
