# A listener for the issuer's host, if the gateway has none yet. The provider needs no
# VirtualService: the filter answers its own endpoints.

apiVersion: networking.istio.io/v1
kind: Gateway
metadata:
  name: oidc-provider
  namespace: istio-system
spec:
  selector: {istio: ingressgateway}
  servers:
    - port: {number: 443, name: https-oidc, protocol: HTTPS}
      hosts: [id.example.com]
      tls: {mode: SIMPLE, credentialName: id-example-com-tls}
