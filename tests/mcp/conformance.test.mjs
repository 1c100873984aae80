// Every authorization-server scenario of the MCP project's conformance suite.
import assert from 'node:assert/strict';
import { globSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { test } from 'node:test';

import { newClient } from '../registration/clients.mjs';
import { send } from '../support/http.mjs';
import { ROOT } from '../support/paths.mjs';
import { freePort } from '../support/ports.mjs';
import { converse } from '../support/programs.mjs';
import { useGateway } from './gateway.mjs';

const SUITE = join(ROOT, 'tests', 'node_modules', '.bin', 'conformance');
const gateway = await useGateway();
const dynamic = await newClient(gateway.op, { redirect_uris: ['http://127.0.0.1/callback'] });

for (const [way, id] of [['a dynamic client', dynamic.id], ['a metadata document', gateway.publish()]]) {
  test(`every check succeeds with ${way}`, async (t) => {
    const results = mkdtempSync(join(tmpdir(), 'conformance-'));
    t.after(() => rmSync(results, { recursive: true }));
    const flags = ['--url', gateway.op.issuer, '--client-id', id, '--resource', gateway.url, '--port', await freePort(), '--output-dir', results];
    const suite = converse(t, [process.execPath, SUITE, 'authorization', ...flags]);
    await send(await gateway.newUser().follow(await suite.hear(/^http.*\/authorize\?/)));
    assert.equal(await suite.status, 0);

    const checks = globSync(join(results, '**', 'checks.json')).flatMap((file) => JSON.parse(readFileSync(file, 'utf8')));
    assert.deepEqual(Object.fromEntries(checks.map(({ id, status }) => [id, status])), {
      'authorization-server-metadata': 'SUCCESS',
      'authorization-server-metadata-cimd': 'SUCCESS',
      'authorization-code-grant': 'SUCCESS',
    });
  });
}
