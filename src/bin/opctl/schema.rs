//! `opctl schema`

use envoy_oidc_provider::tooling::json_schema;

use crate::{Result, files};

pub fn run() -> Result {
    files::print(format_args!("{:#}", json_schema()))
}
