issuer: http://localhost:1/a
keys: [{private_key: "${env.P256_KEY}", kid: k, alg: ES256}]
sealing_secrets: a sealing secret that is only for tests
hosts: ["*", "[::1]:2"]
endpoints: {token: /t}
ttl: {code: 1h30m, session: 0.5}
store: {type: etcd, cluster: "outbound|1||e", username: u, password: p}
pipes: {p: {cluster: c, path: /, headers: {a: b}}}
branding: {color: "#abc", logo: /l, default_language: sv, texts: {sv: {cancel: x}}}
authenticators: [{id: e, type: envoy, subject: "metadata.filter_metadata['f'].s"}]
id_token_headers: &h {kid: k}
rps:
  - client_id: a
    access_token_headers: {<<: *h, x: "@int:${item.n}"}
    authorization: {pipe_id: p, failed_redirect: [{pattern: "a{2}|[b-c]*", target: /}]}
