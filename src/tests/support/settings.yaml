# One application for each way of using the provider.
issuer: https://id.example.com/oidc
keys:
  - private_key: ${env.ED25519_KEY}
id_token_headers: {alg: EdDSA}
sealing_secrets: [a sealing secret that is only for tests]
enable_refresh_token: true
pipes:
  passwords: {cluster: pipes, path: /passwords}
  profile: {cluster: pipes, path: /profile}
  roles: {cluster: pipes, path: /roles}
  persist: {cluster: pipes, path: /persist}
  resolve: {cluster: pipes, path: /resolve}
  revoke: {cluster: pipes, path: /revoke}
authenticators:
  - {id: password, type: password, pipe_id: passwords, acr: basic, amr: pwd, app_tag: staff}
  - id: partner
    type: oidc
    issuer: https://partner.example
    cluster: partner
    client_id: us
    app_tag: partners
rps:
  - client_id: wiki
    client_secret: secret
    redirect_uri: https://app.example/callback
    post_logout_redirect_uris: https://app.example/bye
    backchannel_logout_uri: https://app.example/backchannel
    cluster: app
    app_tag: staff
    resources: https://api.example
    pipe_id: profile
    authorization: {pipe_id: roles}
    access_token_claims:
      sub: ${item.mail}
      name: ${exports.name}
      role: ${exports.role}
      locales: ${request.ui_locales}
  - client_id: spa
    redirect_uri: https://app.example/callback
    app_tag: staff
    use_jwt_access_tokens: true
    tls_client_certificate_bound_access_tokens: true
  - client_id: vault
    client_secret: secret
    redirect_uri: https://app.example/callback
    app_tag: staff
    refresh_token_persist_pipe_id: persist
    refresh_token_resolve_pipe_id: resolve
    refresh_token_revoke_pipe_id: revoke
  - client_id: portal
    client_secret: secret
    redirect_uri: https://app.example/callback
    post_logout_redirect_uris: https://app.example/bye
    app_tag: partners
  - client_id: tv
    grant_types: urn:ietf:params:oauth:grant-type:device_code
    app_tag: staff
  - client_id: job
    client_secret: secret
    grant_types: client_credentials
    scopes: backup
    resources: https://api.example
    access_token_claims: {team: storage}
  - client_id: mesh
    jwks_uri: https://app.example/keys
    cluster: app
    grant_types: client_credentials
    tls_client_certificate_bound_access_tokens: true
  - client_id: api
    client_secret: secret
    grant_types: []
    allow_introspection: true
    allow_user_revocation: true
