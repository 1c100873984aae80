//! `opctl claims`

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use envoy_oidc_provider::tooling::{self, Provider, Sample};
use serde_json::{Map, Value};

use crate::arguments::pair;
use crate::environment::Environment;
use crate::error::Result;
use crate::report::Report;
use crate::{files, providers};

/// Show what an application's tokens and userinfo would hold, given sample replies of its pipes
#[derive(clap::Args)]
pub struct Claims {
    /// A filter configuration, an Envoy file or Kubernetes manifests; `-` for standard input
    file: PathBuf,
    /// The application
    #[arg(long, value_name = "CLIENT_ID")]
    client: String,
    /// A pipe's reply: a JSON object, or a file that has one. May be repeated
    #[arg(long = "reply", value_name = "PIPE=JSON|FILE", value_parser = pair)]
    replies: Vec<(String, String)>,
    /// A parameter of the request, such as scope. May be repeated
    #[arg(long = "param", value_name = "NAME=VALUE", value_parser = pair)]
    parameters: Vec<(String, String)>,
    /// A header of the request. May be repeated
    #[arg(long = "header", value_name = "NAME=VALUE", value_parser = pair)]
    headers: Vec<(String, String)>,
    /// Show a client_credentials token, not a user's tokens
    #[arg(long)]
    machine: bool,
    /// The provider, where the file has several with this application
    #[arg(long, value_name = "URL")]
    issuer: Option<String>,
    #[command(flatten)]
    environment: Environment,
}

impl Claims {
    pub fn run(self) -> Result {
        let mut report = Report::default();
        let provider = self.choose(providers::load(&self.file, &self.environment, &mut report)?)?;
        let preview = tooling::preview(
            provider,
            &Sample {
                replies: self.read_replies()?,
                client_id: self.client,
                for_machine: self.machine,
                parameters: self.parameters,
                headers: self.headers,
            },
        )?;
        if !preview.unanswered.is_empty() {
            report
                .note(format!("no --reply, so taken as empty: {}", preview.unanswered.join(", ")));
        }
        report.print("opctl");
        files::print(format_args!("{:#}", preview.tokens))
    }

    fn choose(&self, mut providers: Vec<Provider>) -> Result<Provider> {
        providers.retain(|provider| {
            self.issuer.as_ref().is_none_or(|issuer| issuer == provider.issuer())
        });
        let knows_client = |provider: &Provider| provider.client_ids().contains(&&*self.client);
        if providers.iter().any(knows_client) {
            providers.retain(knows_client);
            // Several listeners may each have a copy of one provider.
            providers.dedup_by(|a, b| a.issuer() == b.issuer());
            if providers.len() > 1 {
                let issuers: Vec<_> = providers.iter().map(Provider::issuer).collect();
                return Err(format!("choose with --issuer among {}", issuers.join(", ")).into());
            }
        }
        let first = providers.into_iter().next();
        Ok(first.ok_or("has no such provider").map_err(files::about(&self.file))?)
    }

    fn read_replies(&self) -> Result<BTreeMap<String, Map<String, Value>>> {
        let mut replies = BTreeMap::new();
        for (pipe, given) in &self.replies {
            let is_inline = given.trim_start().starts_with(['{', '[']);
            let text = if is_inline { given.clone() } else { files::read_text(Path::new(given))? };
            let reply = match serde_json::from_str(&text) {
                Ok(Value::Object(reply)) => reply,
                // As a pipe's is.
                Err(_) if text.trim().is_empty() => Map::new(),
                Ok(_) => return Err(format!("the reply of {pipe} must be a JSON object").into()),
                Err(error) => {
                    return Err(format!("the reply of {pipe} is not JSON: {error}").into());
                }
            };
            if replies.insert(pipe.clone(), reply).is_some() {
                return Err(format!("{pipe} has more than one --reply").into());
            }
        }
        Ok(replies)
    }
}
