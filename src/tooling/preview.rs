//! The tokens of an imagined request. Sample replies stand in for the calls; the claims come from
//! the code that makes real tokens.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use super::{Provider, suggestion};
use crate::claims::{Facts, RequestField, State, as_subject};
use crate::codec::{Members, Object};
use crate::config::{Authenticator, Config, GrantType, Kind, Pipe, Rp, Signer};
use crate::error::Error;
use crate::grants::{Grant, SignIn};
use crate::http::{Params, Request};
use crate::id::Id;
use crate::pipes::{parameter, visible_header};
use crate::scope::{OPENID, Scope};
use crate::time::{Timestamp, whole_secs};
use crate::tokens::{AccessToken, Anchor, id_token_claims, userinfo_claims};

// Fixed, so that one preview can be compared with another.
const NOW: u64 = 1_700_000_000;
const ID: Id = Id([0; 16]);
const ADDRESS: &str = "192.0.2.1";
const USER: &str = "alice";

pub struct Sample {
    pub client_id: String,
    /// `client_credentials`, also for an application that has users.
    pub for_machine: bool,
    /// By the name of a pipe, or the id of an authenticator that has none.
    pub replies: BTreeMap<String, Object>,
    pub parameters: Vec<(String, String)>,
    pub headers: Vec<(String, String)>,
}

pub struct Preview {
    pub tokens: Value,
    /// What would have been asked, but has no reply in the sample.
    pub unanswered: Vec<String>,
}

impl Provider {
    pub fn preview(&self, sample: &Sample) -> Result<Preview, String> {
        let id = &sample.client_id;
        let hint = || suggestion(id, self.client_ids().into_iter());
        let rp = self.0.rp(id).ok_or_else(|| format!("no application {id:?}{}", hint()))?;
        let params = sample.parameters.iter().map(|(name, value)| (&**name, &**value)).collect();
        let mut scene = Scene { config: &self.0, rp, sample, params, asked: Vec::new() };

        let has_users = rp.grant_types.iter().any(|grant| grant.signs_users_in());
        let tokens =
            if has_users && !sample.for_machine { scene.sign_in()? } else { scene.machine()? };
        let mut asked = scene.asked;
        if let Some(unused) = sample.replies.keys().find(|name| !asked.contains(name)) {
            return Err(format!("{id} does not ask {unused:?} here; it asks {asked:?}"));
        }
        asked.retain(|name| !sample.replies.contains_key(name));
        Ok(Preview { tokens, unanswered: asked })
    }
}

struct Scene<'a> {
    config: &'a Config,
    rp: &'a Rp,
    sample: &'a Sample,
    params: Params,
    asked: Vec<String>,
}

impl<'a> Scene<'a> {
    fn sign_in(&mut self) -> Result<Value, String> {
        let rp = self.rp;
        let requested = self.requested_scope()?.unwrap_or_else(|| {
            let usual = [OPENID, "profile", "email"].into_iter();
            usual.filter(|name| rp.may_have(name)).collect()
        });
        let by = self.authenticator()?;
        let mut identity = self.reply(source_of(by));
        let name = self.take_subject(by, &mut identity)?;
        let mut grant = Grant {
            subject: [by.subject_prefix.as_deref().unwrap_or_default(), &name].concat(),
            scope: requested.grant(|name| rp.may_have(name)).map_err(describe)?,
            sign_in: Some(SignIn {
                session: ID,
                turn: 0,
                by: None,
                auth_time: Some(Timestamp::from_secs(NOW)),
                acr: by.acr.clone(),
                amr: by.amr.clone(),
            }),
            state: State {
                identity,
                item: self.call(rp.pipes.item.as_deref()),
                later: self
                    .call(rp.authorization.as_ref().map(|authorization| &*authorization.pipe)),
            },
            request: self.captured(),
            ..Grant::default()
        };
        if !grant.map_sub(rp) {
            return Err(
                "the sign-in would fail: the mapped sub has no value in these replies".to_owned()
            );
        }

        let mut tokens = Object::new();
        tokens.set("access_token", self.access_token(Anchor::Grant(ID), &grant)?);
        if grant.scope.contains(OPENID) {
            tokens.set("id_token", self.id_token(&grant));
            tokens.set("userinfo", self.userinfo(&grant));
        }
        Ok(tokens.into())
    }

    fn machine(&mut self) -> Result<Value, String> {
        let rp = self.rp;
        if !rp.grant_types.contains(&GrantType::ClientCredentials) {
            return Err(format!("{} may not use client_credentials", rp.id));
        }
        let pipe = rp.pipes.client_credentials.as_deref();
        let mut item = self.call(pipe);
        let granted = pipe.map(|pipe| pipe.take_scope(&mut item)).transpose();
        let granted =
            granted.or(Err("the reply's scope must be text, or a list of names"))?.flatten();
        if item.text("access_token").is_some_and(|token| !token.is_empty()) {
            return Err(
                "the reply has a finished access_token, which is passed on as it is".to_owned()
            );
        }
        let listed = |name: &str| rp.scopes.as_ref().is_some_and(|scopes| scopes.contains(name));
        let mut grant = Grant {
            subject: item.remove("subject").as_ref().and_then(as_subject).unwrap_or(rp.id.clone()),
            scope: match granted {
                Some(granted) => granted.only(|name| rp.scopes.is_none() || listed(name)),
                None => {
                    self.requested_scope()?.or(rp.scopes.clone()).unwrap_or_default().only(listed)
                }
            },
            state: State { item, ..State::default() },
            request: self.captured(),
            ..Grant::default()
        };
        grant.map_sub(rp);
        Ok(json!({"access_token": self.access_token(Anchor::Epoch(ID), &grant)?}))
    }

    fn reply(&mut self, name: &str) -> Object {
        if !self.asked.iter().any(|earlier| earlier == name) {
            self.asked.push(name.to_owned());
        }
        self.sample.replies.get(name).cloned().unwrap_or_default()
    }

    fn call(&mut self, pipe: Option<&Pipe>) -> Object {
        pipe.map(|pipe| self.reply(&pipe.id)).unwrap_or_default()
    }

    fn requested_scope(&self) -> Result<Option<Scope>, String> {
        self.params.get("scope").map(Scope::parse).transpose().map_err(describe)
    }

    /// The one that has a reply, or else the first.
    fn authenticator(&self) -> Result<&'a Authenticator, &'static str> {
        let mut offered = self.config.offered_to(self.rp);
        let answered = offered.clone().find(|one| self.sample.replies.contains_key(source_of(one)));
        answered.or(offered.next()).ok_or("no authenticator is on offer to this application")
    }

    fn take_subject(&self, by: &Authenticator, identity: &mut Object) -> Result<String, String> {
        if !self.sample.replies.contains_key(source_of(by)) {
            return Ok(USER.to_owned());
        }
        let subject = match &by.kind {
            Kind::Oidc(upstream) => identity.text("sub").and_then(|sub| {
                let state = State { item: identity.clone(), ..State::default() };
                let facts = Facts {
                    rp: self.rp,
                    subject: sub,
                    sid: None,
                    state: &state,
                    request: &Object::new(),
                };
                upstream
                    .subject
                    .as_ref()
                    .map_or(Some(sub.into()), |template| template.render(&facts))
            }),
            _ => identity.remove("subject"),
        };
        let missing =
            || format!("the sign-in would fail: the reply of {} names no subject", source_of(by));
        subject.as_ref().and_then(as_subject).ok_or_else(missing)
    }

    /// What the templates read of the request.
    fn captured(&self) -> Object {
        let headers =
            self.sample.headers.iter().map(|(name, value)| (name.to_lowercase(), value.clone()));
        let request = Request { headers: headers.collect(), ..Request::default() };
        let read = |field: &RequestField| match field {
            RequestField::Parameter(name) => parameter(&self.params.without_credentials(), name),
            RequestField::Header(name) => visible_header(&request, name).map(Value::from),
            RequestField::RemoteAddress => Some(ADDRESS.into()),
        };
        let fields = self.rp.tokens.request_fields.iter();
        fields.filter_map(|field| Some((field.key(), read(field)?))).collect()
    }

    fn access_token(&self, anchor: Anchor, grant: &Grant) -> Result<Value, String> {
        let rp = self.rp;
        let token = AccessToken {
            anchor,
            id: ID,
            client_id: rp.id.clone(),
            scope: grant.scope.clone(),
            audience: rp.requested_resources(&self.params).map_err(describe)?,
            binding: Default::default(),
            issued: NOW,
            expires: NOW + whole_secs(rp.tokens.ttl.access_token),
        };
        let claims = token.claims(self.config.site.issuer(), AccessToken::mapped_claims(rp, grant));
        Ok(self.shown(claims, rp.tokens.access_token_signer.as_ref(), "at+jwt", grant))
    }

    fn id_token(&self, grant: &Grant) -> Value {
        let mut claims = id_token_claims(
            self.config.site.issuer(),
            self.rp,
            grant,
            &grant.scope,
            Timestamp::from_secs(NOW),
        );
        claims.set_some("nonce", self.params.get("nonce"));
        self.shown(claims, self.rp.tokens.id_token_signer.as_ref(), "JWT", grant)
    }

    fn userinfo(&mut self, grant: &Grant) -> Object {
        let rp = self.rp;
        let pipe = rp.pipes.userinfo.as_ref().filter(|_| rp.tokens.access_token_signer.is_some());
        userinfo_claims(rp, grant, &grant.scope, pipe.map(|pipe| self.reply(&pipe.id)))
    }

    /// A JWT's two halves, or what introspection tells of an opaque token.
    fn shown(&self, claims: Object, signer: Option<&Signer>, typ: &str, grant: &Grant) -> Value {
        let Some(signer) = signer else {
            return json!({"introspection": claims});
        };
        let mut header = signer.header(typ, &grant.facts(self.rp));
        header.set("alg", signer.key.alg.name());
        header.set("kid", &*signer.key.kid);
        json!({"header": header, "claims": claims})
    }
}

/// The name under which a sample has this authenticator's reply.
fn source_of(authenticator: &Authenticator) -> &str {
    match &authenticator.kind {
        Kind::Password(password) => &password.pipe.id,
        _ => &authenticator.id,
    }
}

fn describe(error: Error) -> String {
    format!("the request would get {}: {}", error.code.name(), error.description())
}
