//! Its settings, and how a user is made of what its API says.

use serde_json::Value;

use super::lookups::{self, ApiDocument};
use crate::base::encoding::{Members, Object, to_json, values};
use crate::base::error::{Code, Error, Result};
use crate::base::host::{Level, LocalFuture};
use crate::base::http::{Params, Response};
use crate::base::limits;
use crate::config::schema::{List, Map, Node, Setting, Text, Variant, read_scope, settings};
use crate::config::templates::{ClaimType, as_subject};
use crate::config::{
    AuthenticatorType, CommonSettings, Endpoint, Interaction, Mechanism, RemoteUrl, exact_uri,
    safe_url, unmet_claims,
};
use crate::login::authenticators::interface::{Attempt, Authenticate, Progress};
use crate::login::authenticators::upstream::{
    PendingRedirect, SecretMethod, UpstreamClient, UpstreamClientSettings, code_flow,
};
use crate::login::authenticators::user::{login, not_signed_in};
use crate::oauth::sessions::Login;
use crate::runtime::context::Cx;
use crate::runtime::store::QuotaOwner;

settings! {
    /// An authenticator of `type: oauth2`.
    OAuth2Settings + common: CommonSettings + client: UpstreamClientSettings {
        /// Where the browser is sent.
        authorization_endpoint: Text, required;
        /// Where the code is redeemed.
        token_endpoint: Text, required;
        /// Says who the user is.
        userinfo_endpoint: Text, required;
        /// What to ask it for.
        scopes: List<Text>;
        /// More documents to read with the user's token, by name.
        lookups: Map<Text>;
    }
}

/// An upstream that speaks only OAuth 2, and says who the user is in an API of its own.
pub struct OAuth2 {
    pub client: UpstreamClient,
    /// The origin of its authorization endpoint, which stands in for an issuer.
    pub origin: String,
    pub authorization_endpoint: String,
    pub token_endpoint: RemoteUrl,
    pub userinfo_endpoint: RemoteUrl,
    pub lookups: Vec<(String, RemoteUrl)>,
}

impl OAuth2 {
    pub const TYPE: AuthenticatorType = AuthenticatorType {
        settings: Variant {
            tag: "oauth2",
            shape: OAuth2Settings::SHAPE,
            doc: "An upstream that speaks only OAuth 2, such as GitHub.",
        },
        interaction: Interaction::OwnPage,
        endpoints: &[Endpoint::Callback],
        read: |node, _| Some(Box::new(Self::read(&node.cast())?)),
    };

    fn read(node: &Node<OAuth2Settings>) -> Option<Self> {
        let (client, clusters) =
            UpstreamClient::read(&node.client(), read_scope(&node.scopes()).unwrap_or_default());
        let remote = |node: &Node<Text>| clusters.reach(&node.parse(safe_url)?);
        let lookup = |(name, url): (&str, Node<Text>)| {
            url.check(
                !["id", "sub", "iss", "email", "email_verified"].contains(&name),
                "has the name of a claim about the user; give it another",
            );
            Some((name.to_owned(), remote(&url)?))
        };
        let lookups = node.lookups().entries().filter_map(lookup).collect();
        let authorization =
            node.authorization_endpoint().parse(|text| exact_uri(text).and(safe_url(text)));
        let (token, userinfo) = (remote(&node.token_endpoint()), remote(&node.userinfo_endpoint()));
        Some(Self {
            client,
            origin: authorization.as_ref()?.origin().ascii_serialization(),
            authorization_endpoint: authorization?.into(),
            token_endpoint: token?,
            userinfo_endpoint: userinfo?,
            lookups,
        })
    }
}

impl Mechanism for OAuth2 {
    fn skips_second_step(&self) -> bool {
        true
    }

    fn needs_prefix(&self) -> bool {
        self.client.subject.is_none()
    }

    fn still_accepts(&self, properties: &Object) -> bool {
        properties.text("iss") == Some(&self.origin)
            && unmet_claims(&self.client.required_claims, properties).next().is_none()
    }
}

impl Authenticate for OAuth2 {
    fn begin<'a>(&'a self, attempt: Attempt<'a>) -> LocalFuture<'a, Result<Response>> {
        Box::pin(async move { redirect(attempt, self) })
    }

    fn callback<'a>(
        &'a self,
        attempt: Attempt<'a>,
        pending: &'a PendingRedirect,
        answer: &'a Params,
    ) -> LocalFuture<'a, Result<Progress>> {
        Box::pin(async move { identify(attempt, self, pending, answer).await.map(Progress::from) })
    }
}

/// Sends the browser to the upstream.
fn redirect(Attempt { cx, request, by, .. }: Attempt, settings: &OAuth2) -> Result<Response> {
    if code_flow::max_age(request).is_some() {
        return Err(code_flow::needs_user(request)
            .caused_by("an oauth2 upstream never says when its user signed in"));
    }
    let pending = PendingRedirect::begin(cx, request, by)?;
    Ok(code_flow::leave(
        cx,
        request,
        &settings.client,
        &settings.authorization_endpoint,
        &pending,
        Params::default(),
    ))
}

/// Takes the upstream's answer, and asks its API about the user. Their token is not kept.
async fn identify(
    Attempt { cx, request, by, .. }: Attempt<'_>,
    settings: &OAuth2,
    pending: &PendingRedirect,
    answer: &Params,
) -> Result<Login> {
    let (client, code) = (&settings.client, code_flow::code_of(request, answer)?);
    let by_basic = client.auth_method == Some(SecretMethod::Basic);
    let tokens =
        code_flow::redeem(cx, client, &settings.token_endpoint, by_basic, pending, code).await?;
    let Value::Object(mut claims) =
        lookups::read(cx, &settings.userinfo_endpoint, &tokens).await?.json
    else {
        return Err(Error::outage("the upstream's userinfo is no JSON object"));
    };
    // Never the login name, which can pass to someone else.
    let id = claims.get("id").or(claims.get("sub")).and_then(as_subject);
    let id = id.ok_or_else(|| not_signed_in("the upstream's userinfo has neither id nor sub"))?;
    pending.spend(cx, QuotaOwner::User(format!("{}:{id}", by.id))).await?;

    let mut addresses = vec![Value::from(claims.clone())];
    let mut partial = None;
    for (name, remote) in &settings.lookups {
        let ApiDocument { json: mut document, is_partial } =
            lookups::read(cx, remote, &tokens).await?;
        if is_partial {
            partial.get_or_insert(name);
        }
        if let Some(items) = document.as_array_mut() {
            // Anyone can add an address to their account, so `required_claims` must not see it
            // unverified.
            items.retain(|item| {
                item.get("email").is_none() || item.get("verified").is_none_or(is_true)
            });
            claims.set(&format!("{name}_names"), Vec::from_iter(items.iter().filter_map(name_of)));
            // Only a list that says of each address whether it is verified is about the user's own.
            addresses.extend(
                values(&document).iter().filter(|item| item.get("verified").is_some()).cloned(),
            );
        }
        claims.set(name, document);
    }
    let email = verified_email(&addresses);
    claims.retain(|name, _| name != "email" && name != "email_verified");
    claims.set_some("email_verified", email.map(|_| true));
    claims.set_some("email", email);
    // Last, so that nothing which the API says can take their place.
    claims.set("sub", id);
    claims.set("iss", &*settings.origin);
    if to_json(&claims).len() > limits::REPLY {
        return Err(Error::internal(
            "the upstream's userinfo and lookups are over 256 KiB together",
        ));
    }
    let verdict = code_flow::check_claims(client, &claims);
    match partial {
        Some(lookup) => explain_partial(cx, lookup, verdict)?,
        None => verdict?,
    }
    login(cx, by, &code_flow::subject(request, client, &claims)?, None, claims)
}

/// A partial list can only give a user less, and what it lacks may be an employer's that is of no
/// concern here. So one who has what is required gets in, and any other is told what may cure it.
fn explain_partial(cx: &Cx, lookup: &str, verdict: Result<()>) -> Result<()> {
    let cause = format!(
        "GitHub left out of {lookup} the organisations whose SAML single sign-on this user has not \
         passed (X-GitHub-SSO: partial-results)"
    );
    let Err(error) = verdict else {
        cx.log(Level::Warn, &cause);
        return Ok(());
    };
    let remedy = "GitHub hides an organisation until you have used its single sign-on; do that at \
                  GitHub, and try again";
    Err(Code::AccessDenied.with(remedy).caused_by(format_args!("{}; {cause}", error.reason())))
}

/// The primary one of the verified addresses, or else the first. Anyone can type in an address.
fn verified_email(addresses: &[Value]) -> Option<&str> {
    let says = |item: &Value, name| item.get(name).is_some_and(is_true);
    let verified =
        addresses.iter().filter(|item| says(item, "verified") || says(item, "email_verified"));
    let named =
        verified.filter_map(|item| Some((says(item, "primary"), item.get("email")?.as_str()?)));
    named.min_by_key(|(is_primary, _)| !is_primary).map(|(_, email)| email)
}

/// Some upstreams write it as text.
fn is_true(value: &Value) -> bool {
    ClaimType::Boolean.convert(value) == Some(Value::Bool(true))
}

/// What `required_claims` can name an item by: a team as `org/slug`, an organisation by its login.
fn name_of(item: &Value) -> Option<String> {
    let item: &Object = item.as_object()?;
    let organisation = item.get("organization").and_then(|one| one.get("login")?.as_str());
    match organisation.zip(item.text("slug")) {
        Some((organisation, slug)) => Some(format!("{organisation}/{slug}")),
        None => item.text("login").or(item.text("email")).map(str::to_owned),
    }
}
