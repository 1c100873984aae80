// X.509 certificates made at run time with openssl, and the Envoy TLS sockets that use them.
import { execFileSync } from 'node:child_process';
import { X509Certificate, createHash, generateKeyPairSync } from 'node:crypto';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

/** Returns `{cert, key}` as PEM, and `thumbprint`, the `x5t#S256` of RFC 8705. */
function makeCertificate(subject, extensions, signer) {
  const { privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
  const key = privateKey.export({ type: 'pkcs8', format: 'pem' });
  const folder = mkdtempSync(join(tmpdir(), 'oidc-certificate-'));
  const saved = (name, text) => {
    writeFileSync(join(folder, name), text);
    return join(folder, name);
  };
  try {
    const cert = execFileSync('openssl', [
      ...['req', '-x509', '-days', '2', '-subj', subject, '-key', saved('own.key', key)],
      // The system's own configuration would mark every certificate as a CA.
      ...['-config', saved('empty.cnf', '')],
      ...extensions.flatMap((extension) => ['-addext', extension]),
      ...(signer ? ['-CA', saved('ca.crt', signer.cert), '-CAkey', saved('ca.key', signer.key)] : []),
    ], { encoding: 'utf8' });
    const thumbprint = createHash('sha256').update(new X509Certificate(cert).raw).digest('base64url');
    return { cert, key, thumbprint };
  } finally {
    rmSync(folder, { recursive: true });
  }
}

/** A new root. A second one issues the certificates that a listener must not trust. */
export function certificateAuthority(name = 'Test CA') {
  const root = makeCertificate(`/CN=${name}`, [
    'basicConstraints=critical,CA:TRUE',
    'keyUsage=critical,keyCertSign',
  ]);

  /** `subject` is in openssl's form, such as `/O=Example/CN=billing`. */
  const issue = ({ subject = '/O=Example', uri = [], dns = [], ip = [] } = {}) => {
    const names = Object.entries({ URI: uri, DNS: dns, IP: ip }).flatMap(([kind, values]) =>
      [values].flat().map((value) => `${kind}:${value}`),
    );
    return makeCertificate(subject, [
      'keyUsage=critical,digitalSignature',
      'extendedKeyUsage=serverAuth,clientAuth',
      ...(names.length > 0 ? [`subjectAltName=${names}`] : []),
    ], root);
  };

  return {
    cert: root.cert,
    issue,
    issueForLoopback: () => issue({ subject: '/CN=localhost', dns: 'localhost', ip: '127.0.0.1' }),
  };
}

function tlsSocket(type, own, ca, validation) {
  return {
    name: 'envoy.transport_sockets.tls',
    typed_config: {
      '@type': `type.googleapis.com/envoy.extensions.transport_sockets.tls.v3.${type}`,
      common_tls_context: {
        tls_certificates: own && [
          { certificate_chain: { inline_string: own.cert }, private_key: { inline_string: own.key } },
        ],
        validation_context: ca && { trusted_ca: { inline_string: ca.cert }, ...validation },
      },
    },
  };
}

/**
 * A listener's `transport_socket`. With `ca` it asks for a client certificate, and validates one if
 * it is shown. `validation` adds to Envoy's `validation_context`.
 */
export function listenerTls({ server, ca, validation }) {
  return tlsSocket('DownstreamTlsContext', server, ca, validation);
}

/** A cluster's `transport_socket`, which trusts `ca` and shows `client`, if given. */
export function clusterTls({ ca, client }) {
  return tlsSocket('UpstreamTlsContext', client, ca);
}
