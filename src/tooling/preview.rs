//! `opctl claims`: the tokens of an imagined request, as the real endpoints answer it.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use super::checked;
use super::sample_host::SampleHost;
use super::staging::{self, SECRET, USER};
use super::user_agent::{Answer, UserAgent};
use crate::base::encoding::{Members, Object};
use crate::base::http::Params;
use crate::base::jose::Jws;
use crate::base::scope::{OPENID, Scope};
use crate::config::{Endpoint, GrantType, Route, Rp, StoreConfig, suggestion};
use crate::endpoints;

/// An imagined request, and what the services around the provider would say.
pub struct Sample {
    pub client_id: String,
    /// `client_credentials`, also for an application that has users.
    pub for_machine: bool,
    /// By the name of a pipe, or the id of an authenticator that has none.
    pub replies: BTreeMap<String, Object>,
    pub parameters: Vec<(String, String)>,
    pub headers: Vec<(String, String)>,
}

/// What the application would be given.
pub struct Preview {
    pub tokens: Value,
    /// What was asked, but has no reply in the sample.
    pub unanswered: Vec<String>,
}

/// Signs a user in, or asks for a machine's token, and reads the result as an application would.
pub fn preview(provider: checked::Provider, sample: &Sample) -> Result<Preview, String> {
    let id = &sample.client_id;
    let unknown =
        format!("no application {id:?}{}", suggestion(id, provider.client_ids().into_iter()));
    let mut config = *provider.0;
    config.store = StoreConfig::Embedded { max_bytes: 64 << 20 };
    let rp = config.rps.get_mut(id).ok_or(unknown.clone())?;
    staging::stage_application(rp);

    let grants = rp.grant_types.iter().copied();
    let user_grant = grants.filter(|grant| grant.signs_users_in()).min_by_key(|&grant| grant as u8);
    let grant = user_grant.filter(|_| !sample.for_machine).unwrap_or(GrantType::ClientCredentials);
    if !rp.grant_types.contains(&grant) {
        return Err(format!("{id} may not use {}", grant.name()));
    }
    // The authenticator that has a reply, or else the first.
    let offered = config.authenticators.iter_mut().filter(|one| one.is_offered_to(&rp.app_tag));
    let by = offered.min_by_key(|one| !sample.replies.contains_key(staging::source_of(one)));
    config.factors.iter_mut().for_each(staging::stage_factors);
    let (by, host) = match by.filter(|_| grant.signs_users_in()) {
        Some(by) => {
            staging::stage_passkey(by, rp, config.mfa_acr.as_deref());
            (by.id.clone(), staging::stage_user(by, &sample.replies))
        }
        None => (String::new(), SampleHost::new(sample.replies.clone())),
    };

    let provider = &endpoints::Provider::new(config, &host);
    let headers = sample.headers.iter().map(|(name, value)| (name.to_lowercase(), value.clone()));
    let agent = UserAgent { provider, host: &host, headers: headers.collect() };
    let rp = provider.config().rp(id).ok_or(unknown)?;
    let tokens = PreviewRun { agent, rp, sample, authenticator: &by }.play(grant)?;

    let mut asked: Vec<String> = Vec::new();
    for name in host.asked.take() {
        asked.extend((!asked.contains(&name)).then_some(name));
    }
    if let Some(unused) = sample.replies.keys().find(|name| !asked.contains(name)) {
        return Err(format!("{id} does not ask {unused:?} here; it asks {asked:?}"));
    }
    asked.retain(|name| !sample.replies.contains_key(name));
    Ok(Preview { tokens: tokens.into(), unanswered: asked })
}

struct PreviewRun<'a> {
    agent: UserAgent<'a>,
    rp: &'a Rp,
    sample: &'a Sample,
    /// The id of the one that the user signs in with.
    authenticator: &'a str,
}

impl PreviewRun<'_> {
    fn play(mut self, grant: GrantType) -> Result<Object, String> {
        let mut form = match grant {
            GrantType::AuthorizationCode => self.get_code()?,
            GrantType::DeviceCode => self.connect_device()?,
            _ => self.request(&[]),
        };
        form.set("grant_type", grant.name());
        let tokens = self.as_client(Endpoint::Token, form)?;

        let mut shown = Object::new();
        let access_token = tokens.require("access_token")?;
        shown.set("access_token", self.show_access_token(&access_token)?);
        if let Some(id_token) = tokens.find("id_token") {
            shown.set("id_token", show_jwt(&id_token)?);
            let form = Params::from_iter([("access_token", &*access_token)]);
            shown.set("userinfo", self.agent.post(Endpoint::Userinfo, &form)?.json());
        }
        Ok(shown)
    }

    /// Gives the form that redeems the code.
    fn get_code(&mut self) -> Result<Params, String> {
        let uri = self.rp.redirect_uris.first().map_or("", String::as_str);
        let request = self.user_request(&[("response_type", "code"), ("redirect_uri", uri)]);
        let page = self.agent.post(Endpoint::Authorize, &request)?;
        let code = self.sign_in(page)?.require("code")?;
        Ok(Params::from_iter([
            ("code", &*code),
            ("redirect_uri", request.get("redirect_uri").unwrap_or(uri)),
        ]))
    }

    /// Gives the form with which the device polls.
    fn connect_device(&mut self) -> Result<Params, String> {
        let device = self.as_client(Endpoint::DeviceAuthorization, self.user_request(&[]))?;
        let page = Route { endpoint: Endpoint::Device, authenticator: None };
        let question = self.agent.get(&page, &[("user_code", &device.require("user_code")?)])?;
        let approved = self.submit(Endpoint::Device, &question, &[("approve", "1")])?;
        self.sign_in(approved)?;
        Ok(Params::from_iter([("device_code", &*device.require("device_code")?)]))
    }

    /// Goes through every page of a sign-in, from `page` on.
    fn sign_in(&mut self, page: Answer) -> Result<Answer, String> {
        let mut page = self.identify(page)?;
        let code = SampleHost::one_time_code();
        for (sealed, input) in [
            ("step", ("code", &*code)),
            ("resume", ("continue", "1")),
            ("consent", ("decision", "allow")),
        ] {
            if let Some(value) = page.find(sealed) {
                page = self
                    .agent
                    .post(Endpoint::Login, &Params::from_iter([(sealed, &*value), input]))?;
            }
        }
        Ok(page)
    }

    /// Goes through whichever of the chooser, the password form and the upstream `page` leads to.
    fn identify(&mut self, mut page: Answer) -> Result<Answer, String> {
        let id = self.authenticator;
        if page.find("flow").is_some() {
            page = self.submit(Endpoint::Login, &page, &[("authenticator", id)])?;
        }
        if page.find("password_for").is_some() {
            let fields = [("password_for", id), ("username", USER), ("password", SECRET)];
            return self.submit(Endpoint::Login, &page, &fields);
        }
        if page.find("code_challenge").is_none() {
            return Ok(page);
        }
        let nonce = page.find("nonce").unwrap_or_else(|| SECRET.to_owned());
        let callback = Route { endpoint: Endpoint::Callback, authenticator: Some(id.to_owned()) };
        self.agent.get(&callback, &[("state", &page.require("state")?), ("code", &nonce)])
    }

    fn submit(
        &mut self,
        to: Endpoint,
        page: &Answer,
        input: &[(&str, &str)],
    ) -> Result<Answer, String> {
        let mut form = Params::from_iter(input.iter().copied());
        form.set("flow", &page.require("flow")?);
        self.agent.post(to, &form)
    }

    fn as_client(&mut self, endpoint: Endpoint, mut form: Params) -> Result<Answer, String> {
        form.set("client_id", &self.rp.id);
        form.set("client_secret", SECRET);
        self.agent.post(endpoint, &form)
    }

    /// The sample's parameters, and those of `usual` that it does not name.
    fn request(&self, usual: &[(&str, &str)]) -> Params {
        let own = self.sample.parameters.iter().map(|(name, value)| (&**name, &**value));
        let unnamed = usual.iter().filter(|(name, _)| own.clone().all(|(own, _)| own != *name));
        own.clone().chain(unnamed.copied()).collect()
    }

    fn user_request(&self, usual: &[(&str, &str)]) -> Params {
        let scope = [OPENID, "profile", "email"].into_iter().filter(|name| self.rp.may_have(name));
        let scope: Scope = scope.collect();
        self.request(&[usual, &[("client_id", &self.rp.id), ("scope", scope.as_str())]].concat())
    }

    /// A JWT's two halves, or what introspection tells of an opaque token.
    fn show_access_token(&mut self, token: &str) -> Result<Value, String> {
        let form = Params::from_iter([("token", token)]);
        let mut claims = self.as_client(Endpoint::Introspect, form)?.json();
        if claims.remove("active") != Some(true.into()) {
            return Err("the reply has a finished access_token, which is passed on as it is".into());
        }
        claims.remove("token_type");
        match self.rp.tokens.access_token_signer {
            Some(_) => show_jwt(token),
            None => Ok(json!({"introspection": claims})),
        }
    }
}

fn show_jwt(jwt: &str) -> Result<Value, String> {
    let Jws { header, mut claims, .. } = Jws::parse(jwt).map_err(|why| why.to_string())?;
    // It depends on a signature, which may differ from run to run.
    claims.remove("at_hash");
    Ok(json!({"header": header, "claims": claims}))
}
