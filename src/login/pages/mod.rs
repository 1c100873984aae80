//! The provider's HTML pages. Templates escape every value.

mod account;
mod alert;
mod consent;
mod factors;
mod page;
mod theme;
mod views;

pub use account::{AccountView, FactorRow, account};
pub use alert::Alert;
pub use consent::{ConsentForm, consent};
pub use factors::{
    EnrolForm, FactorForm, PasskeyOffer, enrol, passkey, recovery_codes, second_factor,
};
pub use page::Page;
pub use theme::Theme;
pub use views::{
    Notice, SignInForm, chooser, confirm_device, confirm_logout, enter_user_code, error, form_post,
    guard_error, head_only, notice, sign_in, sign_in_error,
};
