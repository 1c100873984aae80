//! Who is calling: which clients there are, how they authenticate, and the keys that tokens are bound to.

mod assertion;
mod caller;
mod certificate;
mod dpop;
mod dynamic;
mod metadata;
mod presented;
mod registry;
mod sender;
mod workload;

pub use caller::{Authenticated, Caller};
pub use certificate::thumbprint_on_any_name;
pub use dpop::{DpopProof, ProofTarget};
pub use dynamic::{Registered, register};
pub use metadata::ClientMetadata;
pub use registry::{ClientRegistry, known};
pub use sender::{Binding, Sender};
