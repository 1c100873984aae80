import { makeSecret } from './keys.mjs';
import { refuse } from './pipes.mjs';

/** The settings of an application whose refresh tokens the pipes below keep. */
export const KEPT_BY_PIPES = {
  refresh_token_persist_pipe_id: 'persist',
  refresh_token_resolve_pipe_id: 'resolve',
  refresh_token_revoke_pipe_id: 'revoke',
};

/** The three refresh pipes over one table, as an operator would write them. */
export function tokenKeeper() {
  const grants = new Map();
  return {
    persist: ({ refresh_token, grant }) => void grants.set(refresh_token, grant),
    revoke: ({ refresh_token }) => void grants.delete(refresh_token),
    resolve({ refresh_token }) {
      const [grant, next] = [grants.get(refresh_token), makeSecret()];
      if (!grants.delete(refresh_token)) return refuse('unknown token', 404);
      grants.set(next, grant);
      return { grant, refresh_token: next };
    },
  };
}
