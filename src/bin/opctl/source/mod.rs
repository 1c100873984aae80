//! Finds the filter in a file, and hands its configuration over as Envoy or Istio would.

mod dialects;
mod envoy;
mod fields;
mod filter;
mod host;
mod istio;
mod read;
mod routes;

pub use fields::leaves;
pub use filter::Filter;
pub use read::Source;
