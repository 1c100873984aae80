//! Every bound on what callers and pipes may send. `docs/limits.md` lists them for operators.

const KIB: usize = 1024;

/// A request body, or a query string.
pub const BODY: usize = 64 * KIB;
/// Parameters in one request.
pub const PARAMETERS: usize = 100;
/// An authorization request's parameters, without `id_token_hint`. They travel with the browser.
pub const AUTHORIZATION_REQUEST: usize = 8 * KIB;
/// A device authorization request's parameters, which anyone can have stored for minutes.
pub const DEVICE_REQUEST: usize = 2 * KIB;
/// A `scope` value. Opaque access tokens carry it.
pub const SCOPE: usize = 2 * KIB;
/// A user name or a password.
pub const CREDENTIAL: usize = KIB;
/// A subject (OpenID Connect Core §2).
pub const SUBJECT: usize = 255;
/// The reply of a pipe, an upstream provider or a `jwks_uri`.
pub const REPLY: usize = 256 * KIB;
/// Nesting in JSON from outside, and in the configuration.
pub const JSON_DEPTH: usize = 32;
/// One stored record: three full pipe replies fit, and etcd's 1.5 MiB request limit is respected.
pub const RECORD: usize = 1024 * KIB;
/// Pushed requests waiting for one public client, and device authorizations waiting in all.
pub const WAITING_REQUESTS: u32 = 1 << 14;
/// Equal parts into which that table of devices is divided, at most: one for each client.
pub const DEVICE_TABLE_PARTS: u64 = 16;
/// Grants with refresh tokens in one session.
pub const SESSION_GRANTS: usize = 500;
/// Counters in each throttle table. Names beyond that share counters.
pub const THROTTLE_COUNTERS: u32 = 1 << 16;
/// Keys tried for one JWT that names none.
pub const KEYS_TRIED: usize = 8;
/// Times that a write is tried again after losing a race.
pub const WRITE_RACES: usize = 64;
/// The URL that a browser returns to after signing in at a guard. It travels in the `state`.
pub const RETURN_URL: usize = 4 * KIB;
/// Token requests that wait to be signed, on each worker. One client may have half.
pub const SIGNING_QUEUE: usize = 512;
/// Each of the guards' three caches, on each worker.
pub const GUARD_CACHE: usize = 4 * KIB * KIB;
/// A client's description of itself: a registration request, or a metadata document.
pub const CLIENT_METADATA: usize = 8 * KIB;
/// The key set at a self-registered client's `jwks_uri`.
pub const CLIENT_KEY_SET: usize = 32 * KIB;
/// Metadata documents that each worker keeps, and as many key sets.
pub const CLIENT_DOCUMENTS: usize = 256;
/// Fetches at once, by each worker from each cluster, of client documents that it has no copy of.
pub const UNKNOWN_URLS: u32 = 20;
/// A URL that a self-registered client gives: its `client_id`, a redirect URI or its `jwks_uri`.
pub const CLIENT_URL: usize = 512;
/// Redirect URIs of one dynamically registered client. Each makes its `client_id` longer.
pub const REDIRECT_URIS: usize = 20;
/// What is kept of a self-registered client's name.
pub const CLIENT_NAME: usize = 56;
/// Consents that one session remembers, and self-registered clients that it lists.
pub const SESSION_CONSENTS: usize = 32;
/// A reply of etcd, which may have several records, each in base64.
pub const ETCD_REPLY: usize = 16 * RECORD;
/// Actors in the `act` claim of an exchanged token.
pub const ACTORS: usize = 5;
/// Sessions that are listed under one name, to be told of a logout that comes from elsewhere.
pub const LISTED_SESSIONS: usize = 64;
/// Passkeys and authenticator apps of one user.
pub const FACTORS: usize = 16;
/// The name that a user gives one of them.
pub const FACTOR_NAME: usize = 64;
/// Pages of one of an `oauth2` authenticator's `lookups`.
pub const LOOKUP_PAGES: usize = 30;
/// One such page. GitHub's are mostly URLs, which are not kept.
pub const LOOKUP_PAGE: usize = 1024 * KIB;
