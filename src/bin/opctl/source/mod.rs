//! Finds the filter in a file, and hands its configuration over as Envoy, Istio or Envoy Gateway would.

mod connection_manager;
mod dialects;
mod envoy;
mod envoy_gateway;
mod fields;
mod filter;
mod host;
mod istio;
mod kubernetes;
mod misplaced;
mod read;
mod routes;

pub use fields::leaves;
pub use filter::Filter;
pub use read::Source;
