//! A [`Host`] for `opctl claims`, whose pipes, upstream and Envoy all answer from a sample.

use std::cell::RefCell;
use std::collections::BTreeMap;

use prost::Message;
use serde_json::{Value, json};

use crate::base::crypto::{TimeStep, Totp};
use crate::base::encoding::{Members, Object, to_json, to_struct};
use crate::base::host::{
    Call, CallError, Completion, Host, Level, LocalFuture, MetricKind, Reply, SharedValue,
};
use crate::base::http::Params;
use crate::base::jose::{Alg, KeyFile, SigningKey};
use crate::base::time::Timestamp;
use crate::login::authenticators::envoy::FilterMetadata;

/// Fixed, like the ids and the address, so that one preview can be compared with another.
pub const NOW: Timestamp = Timestamp::from_secs(1_700_000_000);
const ADDRESS: &str = "192.0.2.1:50000";
/// The start of the path of a pipe that answers from the sample. Its id follows.
pub const PIPE_PATH: &str = "/pipe/";
/// The path of a factors pipe that keeps nothing.
pub const FACTORS_PATH: &str = "/factors";
/// The filter under whose name a sample's identity is in Envoy's metadata.
pub const METADATA_FILTER: &str = "sample";

/// One worker with a stopped clock, and the services around it.
#[derive(Default)]
pub struct SampleHost {
    /// By the name of a pipe. One that is missing is empty.
    pub replies: BTreeMap<String, Object>,
    /// What Envoy has verified of every request.
    pub metadata: Option<Object>,
    /// The claims of the upstream's ID token, but for its `nonce`.
    pub upstream_claims: Object,
    /// What the API of an `oauth2` upstream says of the user.
    pub api_user: Option<Object>,
    /// Set where what is sealed will be kept.
    pub is_random: bool,
    /// The pipes that have been called, in order.
    pub asked: RefCell<Vec<String>>,
    shared: RefCell<BTreeMap<String, (Vec<u8>, u32)>>,
}

impl SampleHost {
    pub fn new(replies: BTreeMap<String, Object>) -> Self {
        Self { replies, ..Self::default() }
    }

    /// What the user's app shows, since its secret is as little random as all else here.
    pub fn one_time_code() -> String {
        Totp([0; 20]).code(TimeStep::at(NOW)).unwrap_or_default()
    }

    fn answer(&self, call: &Call) -> Option<Value> {
        if call.path == FACTORS_PATH {
            return Some(json!({"factors": []}));
        }
        if let Some(pipe) = call.path.strip_prefix(PIPE_PATH) {
            self.asked.borrow_mut().push(pipe.to_owned());
            return Some(self.replies.get(pipe).cloned().unwrap_or_default().into());
        }
        if let Some(user) = &self.api_user {
            return Some(if call.method == "POST" {
                json!({"access_token": "sample"})
            } else {
                user.clone().into()
            });
        }
        // Anything else is for the upstream, whose key signs nothing that leaves this process.
        let key = KeyFile::parse(&ed25519_compact::KeyPair::from_seed([1; 32].into()).sk.to_pem())
            .ok()?;
        let issuer = self.upstream_claims.text("iss")?;
        let url = |path| format!("https://{}{path}", call.authority);
        Some(match &*call.path {
            "/keys" => json!({"keys": [key.public.to_jwk()]}),
            "/userinfo" => json!({"sub": self.upstream_claims.get("sub")}),
            "/token" => {
                // The browser brought the nonce back as the code.
                let mut claims = self.upstream_claims.clone();
                claims.set_some("nonce", Params::parse(&call.body).ok()?.get("code"));
                let key = SigningKey::new(key, "sample".to_owned(), Alg::EdDsa, false);
                json!({"access_token": "sample", "id_token": key.sign(self, Object::new(), &claims).ok()?})
            }
            _ => json!({
                "issuer": issuer,
                "authorization_endpoint": url("/authorize"),
                "token_endpoint": url("/token"),
                "userinfo_endpoint": url("/userinfo"),
                "jwks_uri": url("/keys"),
            }),
        })
    }
}

impl Host for SampleHost {
    fn now(&self) -> Timestamp {
        NOW
    }

    /// Zeros are safe only because nothing that a preview seals with them is shown or kept.
    fn fill_random(&self, bytes: &mut [u8]) -> bool {
        if self.is_random {
            return getrandom::fill(bytes).is_ok();
        }
        bytes.fill(0);
        true
    }

    fn call(&self, call: Call) -> LocalFuture<'static, Result<Reply, CallError>> {
        let reply = self.answer(&call).map(|body| Reply::new(200, to_json(&body)));
        Box::pin(async { reply.ok_or(CallError::Broken) })
    }

    fn call_later(&self, _: Call, _: Completion) {}

    fn shared_get(&self, key: &str) -> Option<SharedValue> {
        let (value, revision) = self.shared.borrow().get(key)?.clone();
        Some(SharedValue { value, revision })
    }

    /// There is one worker, so no write loses a race.
    fn shared_set(&self, key: &str, value: &[u8], revision: Option<u32>) -> bool {
        let next = revision.map_or(1, |last| last.wrapping_add(1));
        self.shared.borrow_mut().insert(key.to_owned(), (value.to_vec(), next));
        true
    }

    fn sign(&self, _: &str, _: &[u8], _: &[u8]) -> Option<Vec<u8>> {
        None
    }

    fn property(&self, path: &[&str]) -> Option<Vec<u8>> {
        match path {
            ["source", "address"] => Some(ADDRESS.into()),
            ["metadata"] => {
                let filter = (METADATA_FILTER.to_owned(), to_struct(self.metadata.as_ref()?));
                Some(FilterMetadata { filter_metadata: [filter].into() }.encode_to_vec())
            }
            _ => None,
        }
    }

    fn logs(&self, _: Level) -> bool {
        false
    }

    fn log(&self, _: Level, _: &str) {}

    fn record(&self, _: MetricKind, _: &str, _: u64) {}
}
