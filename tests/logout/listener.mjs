// The back-channel logout endpoint of every application of a test.
import { text } from 'node:stream/consumers';
import { after } from 'node:test';

import { decodeJwt } from 'jose';

import { serve } from '../support/servers.mjs';
import { until } from '../support/wait.mjs';

export const LISTENS = { backchannel_logout_uri: 'https://applications.example/logout', cluster: 'applications' };

export async function useListener() {
  const tokens = [];
  const server = await serve(async (request, response) => {
    tokens.push(decodeJwt(new URLSearchParams(await text(request)).get('logout_token')));
    response.end();
  });
  after(server.stop);
  const about = (name) => tokens.filter(({ sub }) => sub.startsWith(name));
  return {
    clusters: { applications: server.port },
    /** Waits for `count` logout tokens whose `sub` starts with `name`, and returns them. */
    told: (name, count) => until(`${count} logout tokens`, () => about(name).length >= count && about(name)),
  };
}
