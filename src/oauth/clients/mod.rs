//! Who is calling: client authentication, and the keys that tokens are bound to.

mod assertion;
mod caller;
mod certificate;
mod dpop;
mod presented;
mod sender;

pub use caller::{Authenticated, Caller};
pub use certificate::certificate_thumbprint;
pub use dpop::Proof;
pub use sender::{Binding, Sender};
