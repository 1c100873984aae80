// A listener whose filter chains trust different CAs: a certificate counts only on the provider's names.
import assert from 'node:assert/strict';
import { test } from 'node:test';

import { certificateAuthority, listenerTls } from '../support/certificates.mjs';
import { assertError, assertErrorPage, codeOf, ok } from '../support/expect.mjs';
import { app, publicApp, useStack } from '../support/stack.mjs';

const [ca, partnersCa] = [certificateAuthority(), certificateAuthority('Partners')];
const server = ca.issueForLoopback();
const NAME = { uri: 'spiffe://cluster.local/ns/shop/sa/billing' };
const [genuine, forged] = [ca.issue(NAME), partnersCa.issue(NAME)];

const config = {
  authenticators: [{ id: 'certificate', type: 'envoy', subject: 'connection.uri_san_peer_certificate' }],
  rps: [
    publicApp('billing', { grant_types: 'client_credentials', tls_client_auth_san_uri: NAME.uri }),
    app('bound', { grant_types: 'client_credentials', tls_client_certificate_bound_access_tokens: true }),
    app('wiki'),
  ],
};
const { ops, envoy } = await useStack({
  tls: listenerTls({ server, ca }),
  ca: ca.cert,
  issuers: {
    listed: { ...config, hosts: ['127.0.0.1', 'id.example:8443'], tls_server_names: 'workloads.example' },
    everywhere: { ...config, hosts: '*' },
  },
  edit({ static_resources: { listeners: [listener] } }) {
    const inspector = 'type.googleapis.com/envoy.extensions.filters.listener.tls_inspector.v3.TlsInspector';
    listener.listener_filters = [{ name: 'tls_inspector', typed_config: { '@type': inspector } }];
    listener.filter_chains.push({
      ...listener.filter_chains[0],
      filter_chain_match: { server_names: ['partners.example', '*.partners.example'] },
      transport_socket: listenerTls({ server, ca: partnersCa }),
    });
  },
});

/** The provider, over a connection to `servername`. The `Host` stays the issuer's unless it is given. */
const via = (op, servername, { cert, key }, host) =>
  op.via({ servername, cert, key, checkServerIdentity: () => undefined, ...(host && { headers: { host } }) });

for (const servername of ['partners.example', 'outbound_.443_._.id.svc.cluster.local.partners.example']) {
  for (const [name, op] of Object.entries(ops)) {
    test(`a certificate shown to ${servername} counts for nothing, with hosts ${name}`, async () => {
      const stranger = via(op, servername, forged);
      assertError(await stranger.rp('billing').clientCredentials(), 401, 'invalid_client');
      assertError(await stranger.rp('bound').clientCredentials(), 400, 'invalid_request');
      assertErrorPage(await stranger.rp('wiki').start(), 403, 'access_denied');
      assert.ok(envoy.log.includes(`a client certificate is ignored: ${servername} is not one of`));
    });
  }
}

for (const [what, servername] of Object.entries({
  'no server name': '',
  'one of hosts': 'ID.example',
  'one of tls_server_names': 'workloads.example',
  "Istio's name for a service": 'outbound_.443_.v1_.id.identity.svc.cluster.local',
  "Istio's name for one of hosts": 'outbound_.443_._.id.example',
})) {
  test(`a certificate counts on a connection with ${what}`, async () => {
    const workload = via(ops.listed, servername, genuine);
    ok(await workload.rp('billing').clientCredentials());
    codeOf(await workload.rp('wiki').start());
  });
}

test('with hosts "*", it counts on the name that the request is for, and the log warns of that', async () => {
  ok(await via(ops.everywhere, 'any.example', genuine, 'any.example').rp('billing').clientCredentials());
  assert.equal(envoy.log.match(/configuration warning: hosts: .*tls_server_names/g).length, 1);
});
