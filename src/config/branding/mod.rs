//! What the pages look like, and what they say.

mod appearance;
mod texts;

pub use appearance::{Branding, BrandingSettings, Language};
pub use texts::Texts;
