//! The account page.

use std::time::{Duration, UNIX_EPOCH};

use askama::Template;

use super::page::Page;
use super::theme::ContentPolicy;
use crate::base::http::Response;
use crate::base::time::Timestamp;
use crate::config::Endpoint;

/// The end of the year 9999, past which a date cannot be written.
const LAST_DATE_SECS: u64 = 253_402_300_799;

/// What the account page shows.
pub struct AccountView<'a> {
    /// The sealed session, and a digest of its user. The page posts both back.
    pub account: &'a str,
    pub user_field: &'a str,
    pub user: &'a str,
    pub factors: Vec<FactorRow<'a>>,
    /// The ids of factors that do not decrypt.
    pub unreadable: &'a [String],
    pub recovery_codes: usize,
    /// If not, any button for a change leads to a sign-in first.
    pub may_change: bool,
}

/// A passkey or an authenticator app.
pub struct FactorRow<'a> {
    pub id: &'a str,
    pub name: &'a str,
    pub is_passkey: bool,
    pub added: Timestamp,
}

#[derive(Template)]
#[template(path = "account.html")]
struct Html<'a> {
    page: &'a Page<'a>,
    view: &'a AccountView<'a>,
}

impl Html<'_> {
    fn kind(&self, row: &FactorRow) -> &str {
        if row.is_passkey { &self.page.texts.passkey } else { &self.page.texts.totp }
    }

    fn added(&self, row: &FactorRow) -> String {
        let time = UNIX_EPOCH + Duration::from_secs(row.added.secs().min(LAST_DATE_SECS));
        let date: String = humantime::format_rfc3339_seconds(time)
            .to_string()
            .chars()
            .take_while(|&c| c != 'T')
            .collect();
        self.page.texts.account_added.replace("{date}", &date)
    }

    fn codes_left(&self) -> String {
        self.page.texts.account_codes_left.replace("{count}", &self.view.recovery_codes.to_string())
    }
}

pub fn account(page: &Page, view: &AccountView) -> Response {
    page.respond(200, &Html { page, view }, ContentPolicy::default())
}
