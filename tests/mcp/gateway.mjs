// A real MCP server with no authentication code, behind a guard.
import { after } from 'node:test';

import { toNodeHandler } from '@modelcontextprotocol/node';
import { createMcpHandler, McpServer } from '@modelcontextprotocol/server';

import { asksForConsent, usePublisher } from '../registration/clients.mjs';
import { serve } from '../support/servers.mjs';
import { useSharedStack } from '../support/shared-stack.mjs';

export const REDIRECT_URI = 'http://127.0.0.1:33418/callback';

/** Its one tool tells what the guard said of the caller. */
function newServer({ requestInfo }) {
  const server = new McpServer({ name: 'whoami', version: '1' });
  const seen = ['x-user', 'x-scope', 'authorization'].map((name) => requestInfo.headers.get(name) ?? '-');
  server.registerTool('whoami', {}, () => ({ content: [{ type: 'text', text: seen.join('|') }] }));
  return server;
}

export async function useGateway() {
  const [server, publisher] = await Promise.all([serve(toNodeHandler(createMcpHandler(newServer))), usePublisher()]);
  after(server.stop);
  const stack = await useSharedStack({
    clusters: { mcp: server.port, publisher: publisher.port },
    routes: [{ match: { prefix: '/mcp' }, route: { cluster: 'mcp' } }],
    config: (origin) => ({
      registration: {
        dynamic: true,
        metadata_hosts: { 'clients.example': 'publisher' },
        defaults: { scopes: ['mcp:tools', 'mcp:admin'], resources: `${origin}/mcp`, enable_refresh_token: true },
      },
      guards: [
        {
          hosts: '127.0.0.1',
          resource: `${origin}/mcp`,
          scopes: 'mcp:tools',
          rules: [{ path: '/mcp/admin', scopes: 'mcp:admin' }],
          headers: { 'x-user': '${claims.sub}', 'x-scope': '${claims.scope}' },
        },
      ],
    }),
  });

  /** A user at one browser. `pages` counts the consent pages that they have allowed. */
  function newUser() {
    const browser = stack.op.browser();
    return {
      pages: 0,
      async follow(url) {
        let page = await browser.open(`${url}`);
        if (page.asksForPassword) page = await page.signIn();
        if (!asksForConsent(page)) throw new Error(`no consent page, but ${page}`);
        this.pages++;
        return new URL((await page.press('decision', 'allow')).location);
      },
    };
  }

  return {
    ...stack,
    newUser,
    url: `${stack.envoy.origin}/mcp`,
    /** A new metadata document, by its URL. */
    publish: () => publisher.publish({ redirect_uris: ['http://127.0.0.1/callback'] }),
    /** The grant types with which a client has been given tokens, in order. */
    grantsOf: (id) => stack.envoy.auditEvents.filter(({ event, client_id }) => event === 'token' && client_id === id).map(({ grant_type }) => grant_type),
  };
}
