# An OpenID Provider in Envoy, in front of three applications and two APIs. `make run` and
# `docker compose up` both run this file, and it is the one to copy.
#
# For production: terminate TLS on the listener, make the issuer an https URL, point the clusters
# at your services, and check the result with `opctl check envoy.yaml`.

static_resources:
  listeners:
    - name: gateway
      address:
        socket_address: {address: 127.0.0.1, port_value: 10000}
      filter_chains:
        - filters:
            - name: envoy.filters.network.http_connection_manager
              typed_config:
                "@type": type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
                stat_prefix: gateway
                use_remote_address: true
                # So that no other spelling of /api/ gets past jwt_authn's rule.
                normalize_path: true
                merge_slashes: true
                path_with_escaped_slashes_action: REJECT_REQUEST

                # The provider needs no route: the filter answers its own endpoints.
                route_config:
                  virtual_hosts:
                    - name: applications
                      domains: ["*"]
                      routes:
                        - match: {prefix: /}
                          route: {cluster: applications}

                http_filters:
                  - name: oidc-provider
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.wasm.v3.Wasm
                      config:
                        name: oidc-provider
                        # Required: without it Envoy never hands the filter a request's body.
                        allow_on_headers_stop_iteration: true
                        # Restart a VM that has crashed. The default answers 503 from then on.
                        failure_policy: FAIL_RELOAD
                        vm_config:
                          # The embedded store is open to every plugin with this id: keep it unique.
                          vm_id: oidc-provider
                          runtime: envoy.wasm.runtime.v8
                          code:
                            local:
                              filename: dist/envoy_oidc_provider.wasm
                          # The module sees only the variables that are named here.
                          environment_variables:
                            host_env_keys:
                              - OP_RSA_KEY
                              - OP_EC_KEY
                              - OP_SEALING_SECRET
                              - OP_FACTOR_SECRET
                              - PIPE_TOKEN
                              - WIKI_SECRET
                              - REPORTS_SECRET
                              - BACKUP_JOB_SECRET
                        configuration:
                          "@type": type.googleapis.com/google.protobuf.Struct
                          # docs/configuration.md has every setting.
                          value:
                            issuer: http://localhost:10000/oidc
                            keys:
                              - private_key: ${env.OP_RSA_KEY} # signs ID tokens
                              - private_key: ${env.OP_EC_KEY} # signs access tokens, much faster
                            sealing_secrets: ["${env.OP_SEALING_SECRET}"]
                            branding: {name: Example Inc.}

                            # In this Envoy's memory. Replicas need {type: etcd, cluster: etcd}.
                            store: {type: embedded}

                            # Your services, which the provider asks about users: docs/pipes.md.
                            pipes:
                              passwords:
                                cluster: pipes
                                path: /passwords
                                headers: &bearer {authorization: "Bearer ${env.PIPE_TOKEN}"}
                              profile: {cluster: pipes, path: /profile, headers: *bearer}
                              roles: {cluster: pipes, path: /roles, headers: *bearer}
                              userinfo: {cluster: pipes, path: /userinfo, headers: *bearer}
                              factors: {cluster: pipes, path: /factors, headers: *bearer}
                              jobs: {cluster: pipes, path: /jobs, headers: *bearer}
                              persist: {cluster: pipes, path: /refresh/persist, headers: *bearer}
                              resolve: {cluster: pipes, path: /refresh/resolve, headers: *bearer}
                              revoke: {cluster: pipes, path: /refresh/revoke, headers: *bearer}

                            authenticators:
                              - {id: password, type: password, pipe_id: passwords}
                              - {id: passkey, type: passkey}

                            # Passkeys and one-time codes: docs/factors.md.
                            factors:
                              pipe_id: factors
                              encryption_secrets: ["${env.OP_FACTOR_SECRET}"]

                            # For every application. `item` is the reply of its pipe_id; `exports`
                            # also has the replies of the password and authorization pipes.
                            id_token_claims:
                              name: ${item.name}
                              email: ${item.email}
                              groups: ${item.groups}
                              role: ${exports.role}

                            rps:
                              # JWT access tokens for the API. Pipes keep its refresh tokens, which
                              # therefore outlive a restart of Envoy.
                              - client_id: wiki
                                client_name: Wiki
                                client_secret: ${env.WIKI_SECRET}
                                # Otherwise PKCE may stand in for the secret: docs/security.md.
                                require_client_authentication: true
                                redirect_uri: http://localhost:10000/wiki/callback
                                post_logout_redirect_uris: http://localhost:10000/wiki/
                                frontchannel_logout_uri: http://localhost:10000/wiki/signed-out
                                pipe_id: profile
                                authorization: {pipe_id: roles}
                                use_jwt_access_tokens: true
                                access_token_claims:
                                  aud: http://localhost:10000/api
                                  role: ${exports.role}
                                userinfo_pipe_id: userinfo
                                refresh_token_persist_pipe_id: persist
                                refresh_token_resolve_pipe_id: resolve
                                refresh_token_revoke_pipe_id: revoke

                              # Opaque access tokens and the provider's own refresh tokens.
                              - client_id: reports
                                client_name: Reports
                                client_secret: ${env.REPORTS_SECRET}
                                require_client_authentication: true
                                redirect_uri: http://localhost:10000/reports/callback
                                post_logout_redirect_uris: http://localhost:10000/reports/
                                frontchannel_logout_uri: http://localhost:10000/reports/signed-out
                                pipe_id: profile
                                authorization:
                                  pipe_id: roles
                                  fail_location: http://localhost:10000/no-access
                                enable_refresh_token: true
                                # Cancel goes back to the application, not to an error page.
                                redirect_on_error: true

                              # A machine, with the client_credentials grant.
                              - client_id: backup-job
                                client_secret: ${env.BACKUP_JOB_SECRET}
                                client_credentials_pipe_id: jobs
                                resources: http://localhost:10000/backups
                                use_jwt_access_tokens: true
                                access_token_claims:
                                  aud: http://localhost:10000/api
                                  team: ${item.team}

                              # The guard below signs browsers in as this application.
                              - client_id: dashboard
                                client_name: Dashboard
                                pipe_id: profile
                                access_token_claims:
                                  name: ${item.name}
                                  groups: ${item.groups}

                            # What is behind these has no OIDC code: docs/guards.md. The virtual host
                            # takes every name, so the guards must too.
                            guards:
                              - hosts: [localhost, "*"]
                                path: /dashboard
                                client_id: dashboard
                                headers:
                                  x-name: ${claims.name}
                                  x-groups: ${claims.groups}
                                rules:
                                  - {path: /dashboard/finance, required_claims: {groups: finance}}
                                  - {path: /dashboard/payroll, require_mfa: true}

                              - hosts: [localhost, "*"]
                                path: /backups
                                resource: http://localhost:10000/backups
                                scopes: [wiki:read]
                                headers:
                                  x-client: ${claims.client_id}
                                  x-team: ${claims.team}

                  # Envoy's own filter can check JWTs too, though it sees no revocation.
                  # The audience keeps ID tokens out.
                  - name: envoy.filters.http.jwt_authn
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.jwt_authn.v3.JwtAuthentication
                      providers:
                        oidc-provider:
                          issuer: http://localhost:10000/oidc
                          audiences: ["http://localhost:10000/api"]
                          remote_jwks:
                            http_uri:
                              uri: http://localhost:10000/oidc/jwks
                              cluster: gateway
                              timeout: 5s
                          forward_payload_header: x-verified-claims
                      rules:
                        - match: {prefix: /api/}
                          requires: {provider_name: oidc-provider}

                  - name: envoy.filters.http.router
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.router.v3.Router

  clusters:
    # This Envoy itself, where jwt_authn fetches the provider's keys.
    - name: gateway
      load_assignment:
        cluster_name: gateway
        endpoints:
          - lb_endpoints:
              - endpoint: {address: {socket_address: {address: 127.0.0.1, port_value: 10000}}}
    - name: applications
      load_assignment:
        cluster_name: applications
        endpoints:
          - lb_endpoints:
              - endpoint: {address: {socket_address: {address: 127.0.0.1, port_value: 10001}}}
    # Passwords travel to this cluster: give it TLS unless it is on the same host. No route leads
    # here, so only the provider can call it.
    - name: pipes
      load_assignment:
        cluster_name: pipes
        endpoints:
          - lb_endpoints:
              - endpoint: {address: {socket_address: {address: 127.0.0.1, port_value: 10002}}}
    # Idle unless `store` names it.
    - name: etcd
      load_assignment:
        cluster_name: etcd
        endpoints:
          - lb_endpoints:
              - endpoint: {address: {socket_address: {address: 127.0.0.1, port_value: 10004}}}

# Metrics are at /stats/prometheus. This interface can also stop Envoy: keep it private.
admin:
  address:
    socket_address: {address: 127.0.0.1, port_value: 10003}

# Wasm metrics carry their labels in their names. These rules make tags of them, as in
# oidc_tokens{client="wiki",grant="refresh_token"}.
stats_config:
  stats_tags:
    - {tag_name: endpoint, regex: '^wasmcustom\.oidc\.\w+(\.endpoint\.([^.]+))'}
    - {tag_name: client, regex: '^wasmcustom\.oidc\.\w+(\.client\.(.+))\.grant\.'}
    - {tag_name: pipe, regex: '^wasmcustom\.oidc\.\w+(\.pipe\.([^.]+))'}
    - {tag_name: space, regex: '^wasmcustom\.oidc\.\w+(\.space\.([^.]+))'}
    - {tag_name: guard, regex: '^wasmcustom\.oidc\.\w+(\.guard\.([^.]+))'}
    - {tag_name: grant, regex: '^wasmcustom\.oidc\..+(\.grant\.([^.]+))$'}
    - {tag_name: outcome, regex: '^wasmcustom\.oidc\..+(\.outcome\.([^.]+))$'}

overload_manager:
  resource_monitors:
    - name: envoy.resource_monitors.global_downstream_max_connections
      typed_config:
        "@type": type.googleapis.com/envoy.extensions.resource_monitors.downstream_connections.v3.DownstreamConnectionsConfig
        max_active_downstream_connections: 50000
