# An OpenID Provider with one application. Start Envoy in this folder, with secrets.env in its
# environment. Check a change with `opctl check envoy.yaml --env-file secrets.env`.
#
# For production: terminate TLS on the listener, make the issuer an https URL, and point the
# cluster at your own pipe service.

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
                # Otherwise callers choose their own address, with x-forwarded-for.
                use_remote_address: true

                http_filters:
                  - name: oidc-provider
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.wasm.v3.Wasm
                      config:
                        name: oidc-provider
                        # Without this, Envoy never hands the filter a request's body.
                        allow_on_headers_stop_iteration: true
                        failure_policy: FAIL_RELOAD
                        vm_config:
                          vm_id: oidc-provider
                          runtime: envoy.wasm.runtime.v8
                          code:
                            local: {filename: envoy_oidc_provider.wasm}
                          # The filter sees only the variables that are named here.
                          environment_variables:
                            host_env_keys:
                              - OP_RSA_KEY
                              - OP_EC_KEY
                              - OP_SEALING_SECRET
                              - PIPE_TOKEN
                              - APP_SECRET
                        configuration:
                          "@type": type.googleapis.com/google.protobuf.Struct
                          value:
                            issuer: http://localhost:10000/oidc
                            keys:
                              - private_key: ${env.OP_RSA_KEY}
                              - private_key: ${env.OP_EC_KEY}
                            sealing_secrets: ["${env.OP_SEALING_SECRET}"]
                            pipes:
                              passwords:
                                cluster: pipes
                                path: /passwords
                                headers: {authorization: "Bearer ${env.PIPE_TOKEN}"}
                            authenticators:
                              - {id: password, type: password, pipe_id: passwords}
                            rps:
                              - client_id: app
                                client_secret: ${env.APP_SECRET}
                                require_client_authentication: true
                                redirect_uri: http://localhost:10000/callback
                                id_token_claims:
                                  name: ${exports.name}
                                  email: ${exports.email}

                  - name: envoy.filters.http.router
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.router.v3.Router

                # These two routes stand in for your application. The provider needs none.
                route_config:
                  virtual_hosts:
                    - name: app
                      domains: ["*"]
                      routes:
                        - match: {path: /}
                          redirect:
                            host_redirect: localhost:10000
                            path_redirect: /oidc/authorize?client_id=app&response_type=code&scope=openid&redirect_uri=http://localhost:10000/callback
                            response_code: FOUND
                        - match: {path: /callback}
                          direct_response:
                            status: 200
                            body:
                              inline_string: |
                                To get the tokens, run this within a minute, with the code from the address bar:

                                . ./secrets.env
                                curl -u "app:$APP_SECRET" http://localhost:10000/oidc/token -d grant_type=authorization_code -d redirect_uri=http://localhost:10000/callback -d code=CODE

  clusters:
    - name: pipes
      load_assignment:
        cluster_name: pipes
        endpoints:
          - lb_endpoints:
              - endpoint: {address: {socket_address: {address: 127.0.0.1, port_value: 10001}}}
