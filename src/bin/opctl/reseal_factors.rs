//! `opctl reseal-factors`

use std::path::{Path, PathBuf};

use serde_json::{Map, Value};

use crate::environment::Environment;
use crate::error::Result;
use crate::report::Report;
use crate::{files, providers};

/// Encrypt exported factors anew, under the first of `factors.encryption_secrets`
///
/// Standard input has a JSON object on each line, with subject, id and data. The same lines are
/// printed with new data, or none at all if one cannot be read.
#[derive(clap::Args)]
pub struct ResealFactors {
    /// A filter configuration, an Envoy file or Kubernetes manifests
    file: PathBuf,
    #[command(flatten)]
    environment: Environment,
}

impl ResealFactors {
    pub fn run(self) -> Result {
        if self.file == Path::new(files::STDIN) {
            return Err(
                "standard input is for the factors, so the configuration must be a file".into()
            );
        }
        let mut report = Report::default();
        let providers = providers::load(&self.file, &self.environment, &mut report)?;
        // A stand-in as the first secret would make every factor unreadable.
        let unset = providers::unset(&self.file, &self.environment)?;
        if !unset.is_empty() {
            return Err(format!("every variable must be set, and these are not: {unset}").into());
        }
        let input = files::read_text(Path::new(files::STDIN))?;
        let mut lines = Vec::new();
        for (number, line) in (1..).zip(input.lines()).filter(|(_, line)| !line.trim().is_empty()) {
            let at = |why: &str| format!("line {number}: {why}");
            let mut row: Map<String, Value> =
                serde_json::from_str(line).map_err(|_| at("it is no JSON object"))?;
            let [Some(subject), Some(id), Some(data)] =
                ["subject", "id", "data"].map(|name| row.get(name).and_then(Value::as_str))
            else {
                return Err(at("it must have subject, id and data, as strings").into());
            };
            let results =
                providers.iter().map(|provider| provider.reseal_factor(subject, id, data));
            let data = results
                .reduce(Result::or)
                .ok_or("the file has no provider")?
                .map_err(|why| at(&why))?;
            row.insert("data".to_owned(), data.into());
            lines.push(Value::from(row).to_string());
        }
        files::print(lines.join("\n"))
    }
}
