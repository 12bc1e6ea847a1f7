import type { RevokeReply, TokenInfo, TokenReply, TokenRequest } from '@invoq/api';
import { type ApiClient, route } from '../api-client.ts';
import { note, present, say, show } from '../terminal/output.ts';
import { table } from '../terminal/table.ts';
import { relative } from '../terminal/units.ts';

interface CreateFlags {
  readonly scope: TokenRequest['Scope'];
  readonly prefix?: string;
  readonly expires?: number;
  readonly name?: string;
  readonly json?: boolean;
}

export async function create(api: ApiClient, flags: CreateFlags): Promise<void> {
  const request = { Scope: flags.scope, Prefix: flags.prefix, LifetimeMs: flags.expires, Name: flags.name };
  present<TokenReply>(await api.post<TokenRequest>('/tokens', request), flags, ({ Token, Id, Scope, ExpiresAt }) => {
    say(Token);
    note(`Created the ${Scope} token ${Id}. It expires ${relative(ExpiresAt)}, and cannot be shown again.`);
  });
}

export async function list(api: ApiClient, flags: { json?: boolean }): Promise<void> {
  present<TokenInfo[]>(await api.get('/tokens'), flags, (tokens) => {
    if (tokens.length === 0) return note('No tokens. Make one with "invoq token create".');
    show(
      table(tokens, {
        ID: (token) => token.Id,
        NAME: (token) => token.Name,
        SCOPE: (token) => token.Scope,
        PREFIX: (token) => token.Prefix,
        CREATED: (token) => relative(token.CreatedAt),
        EXPIRES: (token) => relative(token.ExpiresAt),
      }),
    );
  });
}

export async function revoke(api: ApiClient, idOrName: string): Promise<void> {
  present<RevokeReply>(await api.delete(route`/tokens/${idOrName}`), {}, ({ Revoked }) => say(`Revoked ${Revoked}`));
}
