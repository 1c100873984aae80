//! `opctl schema`

use envoy_oidc_provider::tooling::json_schema;

use crate::error::Result;
use crate::files;

pub fn run() -> Result {
    files::print(format_args!("{:#}", json_schema()))
}
