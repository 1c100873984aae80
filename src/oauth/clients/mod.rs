//! Who is calling: client authentication, and the keys that tokens are bound to.

mod assertion;
mod caller;
mod certificate;
mod dpop;
mod presented;
mod sender;

pub use caller::{Authenticated, Caller};
pub use certificate::thumbprint_on_any_name;
pub use dpop::{Proof, Target};
pub use sender::{Binding, Sender};
