import type { TokenInfo as StoredToken } from '@invoq/access';
import { revokeReply, type TokenInfo, tokenInfo, tokenReply, tokenRequest } from '@invoq/api';
import { InvoqError } from '@invoq/protocol';
import { z } from 'zod';
import { isoTime, jsonRoute, type RouteGroup } from '../route.ts';

const infoOf = ({ id, name, scope, prefix, createdAt, expiresAt }: StoredToken): TokenInfo => ({
  Id: id,
  Name: name,
  Scope: scope,
  Prefix: prefix,
  CreatedAt: isoTime(createdAt),
  ExpiresAt: isoTime(expiresAt),
});

export const tokenRoutes: RouteGroup = ({ access, presence }) => [
  jsonRoute({
    method: 'POST',
    path: '/tokens',
    summary: 'Issue a token',
    access: 'root',
    body: tokenRequest,
    reply: tokenReply,
    async answer({ principal, body, response }) {
      const request = { name: body.Name, scope: body.Scope, prefix: body.Prefix, lifetimeMs: body.LifetimeMs };
      const issued = await access.issue(request, principal);
      await presence.settle();
      response.setHeader('Cache-Control', 'no-store');
      return { ...infoOf(issued), Token: issued.token };
    },
  }),
  jsonRoute({
    method: 'GET',
    path: '/tokens',
    summary: 'The tokens, without their secrets',
    access: 'root',
    reply: z.array(tokenInfo),
    answer: () => access.list().map(infoOf),
  }),
  jsonRoute({
    method: 'DELETE',
    path: '/tokens/{id}',
    summary: 'Revoke a token by its id or name, and close its sockets',
    access: 'root',
    reply: revokeReply,
    async answer({ param }) {
      // Not echoed: people paste the token itself here.
      if (!(await access.revoke(param))) throw new InvoqError('function_not_found', 'No token has that id or name');
      await presence.settle();
      return { Revoked: param };
    },
  }),
];
