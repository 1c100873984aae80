//! The pages that ask for a passkey or a code, and that enrol one.

use std::fmt::Write;

use askama::Template;
use qrcodegen::{QrCode, QrCodeEcc};
use serde_json::Value;

use super::alert::Alert;
use super::page::Page;
use super::theme::ContentPolicy;
use crate::base::crypto::Totp;
use crate::base::encoding::display_name;
use crate::base::http::Response;
use crate::config::{Endpoint, Rp};

/// The blank border that a scanner needs, in modules.
const QUIET_ZONE: i32 = 4;
/// Of each of the two names in a QR code, so that it stays coarse enough to scan.
const LABEL_BYTES: usize = 48;

/// The offer to sign in with a passkey alone.
pub struct PasskeyOffer<'a> {
    pub authenticator: &'a str,
    /// For the browser's `navigator.credentials`.
    pub options: Value,
}

/// What the page for a second factor shows. `step` is the sealed request that it posts back.
pub struct FactorForm<'a> {
    pub step: &'a str,
    pub user: &'a str,
    /// The options for a passkey, if the user has one.
    pub passkey: Option<Value>,
    pub has_app: bool,
    pub has_recovery_codes: bool,
    pub alert: Option<Alert>,
}

/// What the page for a new factor shows.
pub struct EnrolForm<'a> {
    pub step: &'a str,
    pub user: &'a str,
    pub passkey: Option<Value>,
    pub totp: Option<Totp>,
    pub alert: Option<Alert>,
}

/// A secret for an authenticator app, in the three ways that an app can take it.
struct AppSetup {
    uri: String,
    key: String,
    /// The QR code's side, and its dark modules as an SVG path.
    side: i32,
    path: String,
}

pub fn passkey(
    page: &Page,
    rp: &Rp,
    flow: &str,
    offer: &PasskeyOffer,
    has_choice: bool,
    alert: Option<Alert>,
) -> Response {
    #[derive(Template)]
    #[template(path = "passkey.html")]
    struct Html<'a> {
        page: &'a Page<'a>,
        rp: &'a Rp,
        flow: &'a str,
        offer: &'a PasskeyOffer<'a>,
        has_choice: bool,
        alert: Option<Alert>,
    }
    Alert::respond(alert, page, true, &Html { page, rp, flow, offer, has_choice, alert })
}

pub fn second_factor(page: &Page, form: &FactorForm) -> Response {
    #[derive(Template)]
    #[template(path = "second_factor.html")]
    struct Html<'a> {
        page: &'a Page<'a>,
        form: &'a FactorForm<'a>,
    }
    Alert::respond(form.alert, page, form.passkey.is_some(), &Html { page, form })
}

pub fn enrol(page: &Page, form: &EnrolForm) -> Response {
    #[derive(Template)]
    #[template(path = "enrol.html")]
    struct Html<'a> {
        page: &'a Page<'a>,
        form: &'a EnrolForm<'a>,
        app: Option<AppSetup>,
    }
    let app = form.totp.and_then(|totp| AppSetup::new(totp, &page.branding.name, form.user));
    Alert::respond(form.alert, page, form.passkey.is_some(), &Html { page, form, app })
}

/// Shows new recovery codes. It goes on with the sealed request `resume`, or else to the account page.
pub fn recovery_codes(page: &Page, codes: &[String], resume: Option<&str>) -> Response {
    #[derive(Template)]
    #[template(path = "recovery_codes.html")]
    struct Html<'a> {
        page: &'a Page<'a>,
        codes: &'a [String],
        resume: Option<&'a str>,
    }
    page.respond(200, &Html { page, codes, resume }, ContentPolicy::default())
}

impl AppSetup {
    fn new(totp: Totp, issuer: &str, user: &str) -> Option<Self> {
        let uri = totp.uri(&display_name(issuer, LABEL_BYTES), &display_name(user, LABEL_BYTES));
        let code = QrCode::encode_binary(uri.as_bytes(), QrCodeEcc::Low).ok()?;
        let modules = (0..code.size()).flat_map(|y| (0..code.size()).map(move |x| (x, y)));
        let mut path = String::new();
        for (x, y) in modules.filter(|&(x, y)| code.get_module(x, y)) {
            write!(path, "M{} {}h1v1h-1z", x + QUIET_ZONE, y + QUIET_ZONE).ok()?;
        }
        let key = totp.key();
        let groups: Vec<_> = key.as_bytes().chunks(4).map(String::from_utf8_lossy).collect();
        Some(Self { uri, key: groups.join(" "), side: code.size() + 2 * QUIET_ZONE, path })
    }
}
