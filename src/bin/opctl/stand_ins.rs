//! Loads a configuration whose variables are not all at hand, with made-up values for the rest.

use std::collections::BTreeSet;

use envoy_oidc_provider::tooling::{self, Fault, Role};
use serde_json::{Value, json};

use crate::environment::Variables;
use crate::error::Result;
use crate::generate;
use crate::source::leaves;

/// A setting that reads a variable.
pub struct Use {
    pub path: String,
    pub variable: String,
}

/// The uses of variables that are not `known`.
pub fn missing(document: &Value, known: &Variables) -> Vec<Use> {
    let mut uses = Vec::new();
    for (path, value) in leaves(document) {
        let variables = tooling::variables(value.as_str().unwrap_or_default());
        let unknown = variables.into_iter().filter(|name| !known.contains_key(name));
        uses.extend(unknown.map(|variable| Use { path: path.clone(), variable }));
    }
    uses
}

/// Each variable once, for a message.
pub fn names<'a>(uses: impl IntoIterator<Item = &'a Use>) -> String {
    let names: BTreeSet<_> = uses.into_iter().map(|used| &*used.variable).collect();
    Vec::from_iter(names).join(", ")
}

pub struct StandIns<'a> {
    missing: &'a [Use],
    /// The values still to try for each variable, the current one last.
    candidates: Vec<(&'a str, Vec<String>)>,
}

impl<'a> StandIns<'a> {
    pub fn new(document: &Value, missing: &'a [Use]) -> Result<Self> {
        let mut candidates: Vec<(&str, _)> = Vec::new();
        for missed in missing {
            if candidates.iter().all(|(name, _)| *name != missed.variable) {
                candidates.push((&missed.variable, candidates_for(missed, document)?));
            }
        }
        Ok(Self { missing, candidates })
    }

    /// Only the filter knows what suits a setting, so values are tried until it takes one.
    pub fn load(mut self, document: &Value, known: &Variables) -> Result<Role, Vec<Fault>> {
        loop {
            let lookup = |name: &str| known.get(name).or_else(|| self.current(name)).cloned();
            match tooling::load(document.clone(), &lookup) {
                Ok(role) => return Ok(role),
                Err(faults) if self.replace_rejected(&faults) => {}
                Err(faults) => {
                    return Err(faults.into_iter().map(|fault| self.explain(fault)).collect());
                }
            }
        }
    }

    fn current(&self, variable: &str) -> Option<&String> {
        let (_, values) = self.candidates.iter().find(|(name, _)| *name == variable)?;
        values.last()
    }

    /// Says whether there is anything new to try.
    fn replace_rejected(&mut self, faults: &[Fault]) -> bool {
        let mut replaced = false;
        for (name, values) in &mut self.candidates {
            let mut own = self.missing.iter().filter(|missed| missed.variable == *name);
            if values.len() > 1
                && own.any(|missed| faults.iter().any(|fault| missed.is_at(&fault.path)))
            {
                values.pop();
                replaced = true;
            }
        }
        replaced
    }

    /// Keeps a fault of the stand-in's from passing as one of the file's.
    fn explain(&self, mut fault: Fault) -> Fault {
        let chooses_key =
            fault.path.ends_with("_headers.alg") || fault.path.ends_with("_headers.kid");
        if let Some(missed) = self.missing.iter().find(|missed| missed.is_at(&fault.path)) {
            fault.message +=
                &format!(" (with a stand-in for {}; set it to be sure)", missed.variable);
        } else if chooses_key && self.missing.iter().any(Use::is_key) {
            fault.message += " (with stand-ins for keys; write each key's alg and kid to be sure)";
        }
        fault
    }
}

impl Use {
    /// A string may stand for a list, whose path then has an index.
    pub fn is_at(&self, path: &str) -> bool {
        matches!(path.strip_prefix(&self.path), Some("" | "[0]"))
    }

    fn is_key(&self) -> bool {
        self.path.ends_with("].private_key")
    }
}

fn candidates_for(missed: &Use, document: &Value) -> Result<Vec<String>> {
    if missed.is_key() {
        return Ok(vec![key_for(missed, document)?]);
    }
    if missed.path.ends_with("].jwks") {
        let key = tooling::public_jwk(&generate::ec_key()?)?;
        return Ok(vec![json!({"keys": [key]}).to_string()]);
    }
    // With the variable's name, since ids and paths must differ from each other.
    let name = missed.variable.to_lowercase().replace('_', "-");
    let text = format!("stand-in-as-long-as-a-real-secret-{name}");
    let values = [
        &text,
        &format!("https://{name}.example"),
        "1",
        "true",
        &format!("/{name}"),
        "localhost",
        "64MiB",
    ];
    Ok(values.into_iter().rev().map(str::to_owned).collect())
}

/// A key of the type that its `alg` names, or else that the variable's name suggests.
fn key_for(missed: &Use, document: &Value) -> Result<String> {
    let alg_path = missed.path.replace("private_key", "alg");
    let alg = leaves(document).into_iter().find(|(path, _)| *path == alg_path);
    let hint = alg.and_then(|(_, alg)| alg.as_str()).unwrap_or(&missed.variable).to_uppercase();
    let has = |words: &[&str]| hint.split('_').any(|word| words.contains(&word));
    if has(&["EC", "ECDSA", "ES256", "P256"]) {
        generate::ec_key()
    } else if has(&["ED", "ED25519", "EDDSA"]) {
        generate::ed25519_key()
    } else {
        generate::rsa_key(generate::RSA_BITS)
    }
}
