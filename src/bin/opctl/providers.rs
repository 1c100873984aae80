//! The providers in a file, for the commands that ask something of one.

use std::path::Path;

use envoy_oidc_provider::tooling::{Provider, Role};

use crate::environment::Environment;
use crate::error::Result;
use crate::files;
use crate::report::Report;
use crate::source::{Filter, Source};
use crate::stand_ins::{self, StandIns};

/// Secrets seldom bear on the answer, so those that are not set get stand-ins.
pub fn load(file: &Path, environment: &Environment, report: &mut Report) -> Result<Vec<Provider>> {
    let variables = environment.read()?;
    let mut source = Source::read(file)?;
    let mut providers = Vec::new();
    let mut all_load = !source.filters.is_empty();
    for filter in &mut source.filters {
        let known = filter.host.visible(&variables);
        let missing = stand_ins::missing(&filter.document, &known);
        if !missing.is_empty() {
            report.note(format!("not set, so stand-ins are used: {}", stand_ins::names(&missing)));
        }
        match StandIns::new(&filter.document, &missing)?.load(&filter.document, &known) {
            Ok(Role::Provider(provider)) => providers.push(provider),
            Ok(Role::Hold) => {}
            Err(faults) => {
                faults.iter().for_each(|fault| filter.report.error(fault));
                all_load = false;
            }
        }
    }
    source.print_findings();
    if !all_load {
        return Err(files::about(file)("the configuration does not load").into());
    }
    Ok(providers)
}

/// The names of the variables that the file's providers read and are not set. Empty if there is none.
pub fn unset(file: &Path, environment: &Environment) -> Result<String> {
    let variables = environment.read()?;
    let missing = |filter: &Filter| {
        stand_ins::names(&stand_ins::missing(&filter.document, &filter.host.visible(&variables)))
    };
    let names: Vec<_> =
        Source::read(file)?.filters.iter().map(missing).filter(|names| !names.is_empty()).collect();
    Ok(names.join(", "))
}
