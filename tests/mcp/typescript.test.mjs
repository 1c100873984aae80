// The official TypeScript SDK, in both of its major versions, given only the server's URL.
import assert from 'node:assert/strict';
import { test } from 'node:test';

import * as current from '@modelcontextprotocol/client';
import { UnauthorizedError } from '@modelcontextprotocol/sdk/client/auth.js';
import { Client } from '@modelcontextprotocol/sdk/client/index.js';
import { StreamableHTTPClientTransport } from '@modelcontextprotocol/sdk/client/streamableHttp.js';

import { ok } from '../support/expect.mjs';
import { REDIRECT_URI, useGateway } from './gateway.mjs';

const gateway = await useGateway();
const SDKS = {
  1: { Client, StreamableHTTPClientTransport, UnauthorizedError, answer: (url) => url.searchParams.get('code') },
  2: { ...current, answer: (url) => url.searchParams },
};

/** What an application gives the SDK: somewhere to keep things, and a way to open a browser. */
function newApplication(user, clientMetadataUrl) {
  const kept = {};
  const provider = {
    kept,
    clientMetadataUrl,
    redirectUrl: REDIRECT_URI,
    clientMetadata: { client_name: 'Agent', redirect_uris: [REDIRECT_URI], grant_types: ['authorization_code', 'refresh_token'] },
    redirectToAuthorization: async (url) => void (kept.callback = await user.follow(url)),
  };
  for (const name of ['clientInformation', 'tokens', 'codeVerifier', 'discoveryState']) {
    provider[name] = () => kept[name];
    provider[`save${name[0].toUpperCase()}${name.slice(1)}`] = (value) => void (kept[name] = value);
  }
  return provider;
}

async function whoami(sdk, url, authProvider, mayAsk = true) {
  const [client, transport] = [new sdk.Client({ name: 'test', version: '1' }), new sdk.StreamableHTTPClientTransport(new URL(url), { authProvider })];
  try {
    await client.connect(transport);
    return (await client.callTool({ name: 'whoami', arguments: {} })).content[0].text;
  } catch (error) {
    if (!mayAsk || !(error instanceof sdk.UnauthorizedError)) throw error;
    await transport.finishAuth(sdk.answer(authProvider.kept.callback));
    return await whoami(sdk, url, authProvider, false);
  } finally {
    await client.close();
  }
}

for (const [version, sdk] of Object.entries(SDKS)) {
  for (const [way, document] of [['dynamic registration'], ['a metadata document', gateway.publish()]]) {
    test(`version ${version}, by ${way}: signs in, calls a tool, refreshes and steps up`, async () => {
      const user = gateway.newUser();
      const application = newApplication(user, document);
      assert.equal(await whoami(sdk, gateway.url, application), 'alice|mcp:tools|-');
      const { client_id, client_secret } = application.kept.clientInformation;
      assert.ok(client_id.startsWith(document ?? 'dyn_'));

      ok(await gateway.op.rp(client_id, { client_secret }).revoke(application.kept.tokens.access_token));
      assert.equal(await whoami(sdk, gateway.url, application, false), 'alice|mcp:tools|-');
      assert.deepEqual([user.pages, gateway.grantsOf(client_id)], [1, ['authorization_code', 'refresh_token']]);

      if (version === '1') {
        // It answers a 403 with a refresh, which cannot add scope. So its application must drop the tokens.
        await assert.rejects(whoami(sdk, `${gateway.url}/admin`, application), /403 after trying upscoping/);
        delete application.kept.tokens.refresh_token;
      }
      assert.equal(await whoami(sdk, `${gateway.url}/admin`, application), 'alice|mcp:tools mcp:admin|-');
      assert.equal(user.pages, 2);
    });
  }
}
