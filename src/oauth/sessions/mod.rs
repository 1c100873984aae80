//! Sessions: what makes a sign-in a single sign-on.

mod consent;
mod index;
mod login;
mod session;

pub use consent::Consent;
pub use index::{SessionIndex, UpstreamName};
pub use login::{FactorProof, Login, SignInMethod, is_always_mfa};
pub use session::{
    CookieSession, EndedSession, Participant, Rotation, Session, end, is_logged_out, key,
    signed_in_since,
};
