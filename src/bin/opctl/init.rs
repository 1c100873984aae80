//! `opctl init`

use std::path::{Path, PathBuf};
use std::{env, fs};

use clap::value_parser;

use crate::error::Result;
use crate::files::{self, Access};
use crate::generate;

const MODULE: &str = "envoy_oidc_provider.wasm";

/// Write keys, secrets, an Envoy file and a small pipe service: all that a first sign-in needs
#[derive(clap::Args)]
pub struct Init {
    /// Made if it is missing. No file in it is replaced
    #[arg(value_name = "DIR")]
    folder: PathBuf,
    /// The built filter, to copy (default: the one beside opctl, or in ./dist)
    #[arg(long, value_name = "FILE")]
    module: Option<PathBuf>,
    /// Envoy's port. The pipe service takes the next
    #[arg(long, default_value_t = 10000, value_parser = value_parser!(u16).range(1024..65535))]
    port: u16,
}

impl Init {
    pub fn run(&self) -> Result {
        let fill = |template| self.with_ports(template).into_bytes();
        let mut entries = vec![
            ("envoy.yaml", fill(include_str!("starter/envoy.yaml")), Access::Anyone),
            ("pipes.py", fill(include_str!("starter/pipes.py")), Access::Anyone),
            ("secrets.env", secrets()?.into_bytes(), Access::Owner),
        ];
        if let Some(module) = self.module()? {
            entries.push((MODULE, module, Access::Anyone));
        }

        let names = entries.iter().map(|(name, ..)| *name);
        let taken: Vec<_> = names.filter(|name| self.holds(name)).collect();
        if !taken.is_empty() {
            let problem = format!("already has {}, so nothing was written", taken.join(", "));
            return Err(files::about(&self.folder)(problem).into());
        }
        if self.holds(".gitignore") {
            eprintln!("warning: .gitignore is left as it is; add secrets.env to it");
        } else {
            entries.push((".gitignore", b"secrets.env\n".to_vec(), Access::Anyone));
        }

        fs::create_dir_all(&self.folder).map_err(files::about(&self.folder))?;
        for (name, contents, access) in entries {
            let path = self.folder.join(name);
            files::create(&path, &contents, access)?;
            files::print(format_args!("Wrote {}", path.display()))?;
        }
        if !self.holds(MODULE) {
            eprintln!("warning: found no {MODULE}; `make module` builds it. Copy it to the folder");
        }
        files::print(self.with_ports(include_str!("starter/next.txt")).trim_end())
    }

    fn holds(&self, name: &str) -> bool {
        self.folder.join(name).symlink_metadata().is_ok()
    }

    /// The starter files are written with the default ports, so that each is valid as it stands.
    fn with_ports(&self, template: &str) -> String {
        let pipes = (self.port + 1).to_string();
        let parts = template.split("10000").map(|part| part.replace("10001", &pipes));
        parts.collect::<Vec<_>>().join(&self.port.to_string())
    }

    /// The module to copy, unless there is none or the folder has it.
    fn module(&self) -> Result<Option<Vec<u8>>> {
        let nearby = || {
            let beside = env::current_exe().ok().map(|opctl| opctl.with_file_name(MODULE));
            let mut places = beside.into_iter().chain([Path::new("dist").join(MODULE)]);
            places.find(|path| path.is_file() && !self.holds(MODULE))
        };
        let Some(path) = self.module.clone().or_else(nearby) else {
            return Ok(None);
        };
        let module = files::read(&path)?;
        if !module.starts_with(b"\0asm") {
            return Err(files::about(&path)("is not a Wasm module").into());
        }
        Ok(Some(module))
    }
}

/// Unquoted, which a shell, systemd, `docker --env-file` and `kubectl --from-env-file` read alike.
fn secrets() -> Result<String> {
    let mut variables = vec![
        ("OP_RSA_KEY", generate::one_line(&generate::rsa_key(generate::RSA_BITS)?)),
        ("OP_EC_KEY", generate::one_line(&generate::ec_key()?)),
    ];
    for name in ["OP_SEALING_SECRET", "PIPE_TOKEN", "APP_SECRET", "ALICE_PASSWORD"] {
        variables.push((name, generate::secret()?));
    }
    let lines = variables.iter().map(|(name, value)| format!("{name}={value}\n"));
    Ok(lines.collect())
}
