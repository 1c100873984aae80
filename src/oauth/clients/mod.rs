//! Who is calling: which clients there are, how they authenticate, and the keys that tokens are bound to.

mod assertion;
mod caller;
mod certificate;
mod directory;
mod dpop;
mod dynamic;
mod metadata;
mod presented;
mod sender;
mod workload;

pub use caller::{Authenticated, Caller};
pub use certificate::thumbprint_on_any_name;
pub use directory::{Directory, known};
pub use dpop::{Proof, Target};
pub use dynamic::{Registered, register};
pub use metadata::Metadata;
pub use sender::{Binding, Sender};
