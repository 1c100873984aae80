//! What the provider calls in `settings.yaml`: the pipes, an upstream provider and the applications.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::rc::Rc;

use serde_json::{Value, json};

use super::{TestHost, keys};
use crate::base::encoding::{Members, Object, json_object, to_json};
use crate::base::host::{Call, Host, Reply};
use crate::base::http::Params;
use crate::base::id::Id;

pub const PASSWORD: &str = "wonderland";

pub struct Services {
    /// The refresh pipes' table, from a token to its sealed grant. Resolving leaves the old row.
    pub kept: RefCell<BTreeMap<String, String>>,
    /// The factors pipe's table, from a subject and an id on two lines to the data.
    pub factors: RefCell<BTreeMap<String, String>>,
    /// What the upstream and the applications sign with, and publish.
    pub key: Cell<&'static str>,
}

impl Services {
    pub fn on(host: &TestHost) -> Rc<Self> {
        let services = Rc::new(Self {
            kept: RefCell::default(),
            factors: RefCell::default(),
            key: keys::ED25519.into(),
        });
        for cluster in ["pipes", "partner", "app"] {
            let services = services.clone();
            host.serve(cluster, move |host, call| {
                Ok(match services.answer(host, call) {
                    Some(body) => Reply::new(200, to_json(&body)),
                    None => Reply::new(403, to_json(&json!({"message": "no"}))),
                })
            });
        }
        services
    }

    /// `None` is a refusal.
    pub fn answer(&self, host: &TestHost, call: &Call) -> Option<Value> {
        let input = json_object(&call.body).unwrap_or_default();
        let text = |name| input.text(name).map(str::to_owned);
        let mut kept = self.kept.borrow_mut();
        Some(match &*call.path {
            "/passwords" if text("password")? == PASSWORD => {
                json!({"subject": text("username")?, "name": "Alice Liddell"})
            }
            "/profile" => json!({"mail": "alice@example.com"}),
            "/roles" => json!({"role": "editor"}),
            "/tenants" if text("request.tenant")? == "acme" => json!({}),
            "/machines" => json!({"subject": "alice", "alias": "someone"}),
            "/migrated" => json!({"subject": "migrant", "client_id": text("client_id")?}),
            "/persist" => {
                kept.insert(text("refresh_token")?, text("grant")?);
                json!({})
            }
            "/resolve" => {
                let grant = kept.get(&text("refresh_token")?)?.clone();
                let next = Id::random(host).ok()?.text();
                kept.insert(next.clone(), grant.clone());
                json!({"grant": grant, "refresh_token": next})
            }
            "/revoke" => kept.remove(&text("refresh_token")?).map(|_| json!({}))?,
            "/.well-known/openid-configuration" => json!({
                "issuer": "https://partner.example",
                "authorization_endpoint": "https://partner.example/authorize",
                "token_endpoint": "https://partner.example/token",
                "jwks_uri": "https://partner.example/keys",
                "end_session_endpoint": "https://partner.example/logout",
            }),
            "/keys" => keys::jwks(self.key.get()),
            "/token" => json!({"id_token": self.id_token(host, &Params::parse(&call.body).ok()?)}),
            "/backchannel" => json!({}),
            "/factors" => self.keep_factors(&input)?,
            _ => return None,
        })
    }

    fn keep_factors(&self, input: &Object) -> Option<Value> {
        let (mut table, user) =
            (self.factors.borrow_mut(), format!("{}\n", input.text("subject")?));
        let key = [&user, input.text("id").unwrap_or_default()].concat();
        match input.text("operation")? {
            "save" => table.insert(key, input.text("data")?.to_owned()),
            "delete" => table.remove(&key),
            _ => None,
        };
        let own = table
            .iter()
            .filter_map(|(key, data)| Some(json!({"id": key.strip_prefix(&user)?, "data": data})));
        Some(json!({"factors": Vec::from_iter(own)}))
    }

    /// The upstream's code is the nonce itself, so it has nothing to remember.
    fn id_token(&self, host: &TestHost, form: &Params) -> String {
        let now = host.now().secs();
        let claims = json!({
            "iss": "https://partner.example",
            "aud": "us",
            "sub": "carol",
            "nonce": form.get("code"),
            "iat": now,
            "exp": now + 300,
        });
        keys::jwt(self.key.get(), json!({}), &claims)
    }
}
