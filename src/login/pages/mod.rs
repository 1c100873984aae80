//! The provider's HTML pages. Templates escape every value.

mod consent;
mod language;
mod page;
mod theme;
mod views;

pub use consent::{ConsentForm, consent};
pub use page::Page;
pub use theme::Theme;
pub use views::{
    Alert, Notice, SignInForm, chooser, confirm_device, confirm_logout, enter_user_code, error,
    form_post, guard_error, head_only, notice, sign_in,
};
