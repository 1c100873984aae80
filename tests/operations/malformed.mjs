// Spoils good requests. Each stays valid HTTP, so that it gets past Envoy's codec to the module.
import { httpRequest } from '../support/connection.mjs';
import { FORM } from '../support/http.mjs';

const base64url = (text) => Buffer.from(text, 'latin1').toString('base64url');
const jwt = (header, claims) => [header, claims, 'signature'].map(base64url).join('.');

/** As they go on the wire. */
const ODD_VALUES = [
  ...['', ' ', '+', '=', '&&', '.', '..', ';', ',', '"', '\\'],
  ...['%', '%f', '%zz', '%00', '%0d%0aset-cookie:%20injected=1'],
  ...['%ff%fe', '%c3%28', '%ed%a0%80', '%f0%9f%94%91', '%c4%b0', '%e2%80%ae', '\xff\xfe', '\xc3\xa9', '\xf0\x9f'],
  ...['-1', '0', '1e309', '4294967296', '18446744073709551616', '9'.repeat(40), 'NaN', 'null', '{}', '[]'],
  ...['<script>injected</script>', '"><script>injected</script>', '${env.PATH}', '{{{item}}}'],
  ...['http://', 'https://[::', 'javascript:alert(1)', '//a', 'urn:ietf:params:oauth:request_uri:'],
  ...['none login', 'Basic', 'Basic Og==', 'Basic /w==', 'Bearer', 'DPoP', 'en;q=x,*;q=-1,,', `${FORM};charset=`],
  ...['A'.repeat(43), 'A'.repeat(129), 'a '.repeat(600), 'A'.repeat(3000), '['.repeat(500)],
  jwt('{"alg":"none"}', '{}'),
  jwt('{"alg":"RS256","kid":7}', '{"exp":1e308,"iat":-1,"sub":"signer","iss":"signer","aud":[[]]}'),
  jwt(
    '{"alg":"ES256","typ":"dpop+jwt","jwk":{"kty":"EC","crv":"P-256","x":"","y":"AA"}}',
    '{"iat":18446744073709551615}',
  ),
  jwt('{"alg":"RS256","typ":"dpop+jwt","jwk":{"kty":"RSA","n":"AA","e":""}}', '{"htu":"","htm":1}'),
  jwt('['.repeat(400), '{"a":'.repeat(200)),
  jwt('\xff', '\xff'),
];

const PARAMETERS = `acr_values cancel client_assertion client_assertion_type client_id client_secret code code_challenge
  code_challenge_method code_verifier dpop_jkt flow grant_type id_token_hint login_hint max_age nonce prompt
  redirect_uri request request_uri resource response_mode scope state token_type_hint ui_locales access_token`.split(/\s+/);

const HEADERS = `accept-language access-control-request-headers access-control-request-method authorization content-type
  cookie dpop origin sec-fetch-site traceparent x-forwarded-for x-request-id`.split(/\s+/);

/** Returns a function from a good `{ method, path, form, headers }` to the text of a spoiled one. */
export function spoiler({ below, pick }) {
  const odd = () => pick(ODD_VALUES);
  const printable = () => String.fromCharCode(pick([0x21 + below(0x5e), 0x80 + below(0x80)]));
  const noise = (length, byte) => Array.from({ length }, byte).join('');

  function spoilText(text) {
    const at = below(text.length + 1);
    const [head, tail] = [text.slice(0, at), text.slice(at)];
    return pick([
      odd,
      () => head,
      () => tail,
      () => head + odd() + tail,
      () => head + printable() + tail.slice(1),
      () => head + pick([...'Aa0_-']) + tail.slice(1),
      () => noise(below(40), printable),
    ])();
  }

  const spoilOne = (pairs) => {
    const pair = pick(pairs);
    if (pair) pair[1] = spoilText(pair[1]);
  };
  const MUTATIONS = [
    ({ form }) => spoilOne(form),
    ({ form }) => spoilOne(form),
    ({ headers }) => spoilOne(headers),
    ({ form }) => form.splice(below(form.length), 1),
    ({ form }) => form.push([pick(PARAMETERS), odd()]),
    ({ form }) => form.push([odd(), odd()], pick(form) ?? ['', '']),
    ({ form }) => form.length > 0 && (pick(form)[1] = pick(form)[1]),
    ({ headers }) => headers.push([pick(HEADERS), odd()]),
    (request) => (request.method = pick(['GET', 'POST', 'PUT', 'DELETE', 'OPTIONS', 'PATCH'])),
    (request) => (request.content = noise(below(100), () => String.fromCharCode(below(256)))),
  ];

  return ({ method = 'POST', path, form = {}, headers = {} }) => {
    const request = {
      method,
      form: Object.entries(form).map(([name, value]) => [name, encodeURIComponent(value)]),
      headers: Object.entries({ 'content-type': FORM, ...headers }),
    };
    for (let left = 1 + below(3); left > 0; left--) pick(MUTATIONS)(request);

    const content = request.content ?? request.form.map((pair) => pair.join('=')).join('&');
    if (request.method === 'POST') return httpRequest({ ...request, path, body: content });
    return httpRequest({ ...request, path: `${path}?${content.replace(/[^!-~]|#/g, percentEncode)}` });
  };
}

const percentEncode = (byte) => `%${byte.charCodeAt(0).toString(16).padStart(2, '0')}`;
