//! `opctl explain`

use std::path::PathBuf;

use envoy_oidc_provider::tooling;

use crate::arguments::pair;
use crate::environment::Environment;
use crate::error::Result;
use crate::report::Report;
use crate::{files, providers};

/// Show which guard and rule apply to a request, and what they need
#[derive(clap::Args)]
pub struct Explain {
    /// A filter configuration, an Envoy file or Kubernetes manifests; `-` for standard input
    file: PathBuf,
    /// The request's method, such as GET
    method: String,
    /// The request's URL, which is taken as it is written
    url: String,
    /// A header of the request. May be repeated
    #[arg(long = "header", value_name = "NAME=VALUE", value_parser = pair)]
    headers: Vec<(String, String)>,
    #[command(flatten)]
    environment: Environment,
}

impl Explain {
    pub fn run(self) -> Result {
        let mut report = Report::default();
        let mut found = Vec::new();
        for provider in providers::load(&self.file, &self.environment, &mut report)? {
            let explanation = tooling::explain(&provider, &self.method, &self.url, &self.headers)?;
            let lines = [("provider", provider.issuer().to_owned())].into_iter();
            let lines = lines.filter(|_| explanation.applies).chain(explanation.lines);
            let lines: Vec<_> = lines.map(|(label, text)| format!("{label:<9} {text}")).collect();
            found.push((explanation.applies, lines.join("\n")));
        }
        report.print("opctl");

        // Several listeners may each have a copy of one provider.
        let any_applies = found.iter().any(|(applies, _)| *applies);
        found.retain(|(applies, _)| *applies == any_applies);
        found.dedup();
        let texts: Vec<_> = found.into_iter().map(|(_, text)| text).collect();
        if texts.is_empty() {
            return Err(files::about(&self.file)("has no provider").into());
        }
        files::print(texts.join("\n\n"))
    }
}
