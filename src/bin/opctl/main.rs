//! The operator's tool. It reads configurations with the filter's own code.

// A plain `cargo build` for Wasm is after the module, and builds this too. It then comes out empty.
#![cfg_attr(target_family = "wasm", no_main)]
#![cfg(not(target_family = "wasm"))]

// One file a command.
mod check;
mod claims;
mod explain;
mod hash_secret;
mod init;
mod keygen;
mod reseal_factors;
mod revoke_user;
mod schema;

// What the commands share.
mod arguments;
mod environment;
mod error;
mod files;
mod generate;
mod providers;
mod report;
mod secret_input;
mod source;
mod stand_ins;

use std::process::ExitCode;

use clap::Parser;

/// Sets up and checks the OpenID Provider for Envoy and Istio.
#[derive(Parser)]
#[command(name = "opctl", version)]
enum Command {
    Init(init::Init),
    Check(check::Check),
    Claims(claims::Claims),
    Explain(explain::Explain),
    RevokeUser(revoke_user::RevokeUser),
    ResealFactors(reseal_factors::ResealFactors),
    Keygen(keygen::Keygen),
    /// Print the digest of the client secret on standard input, for `client_secret`
    HashSecret,
    /// Print the configuration's JSON Schema, for editors
    Schema,
}

fn main() -> ExitCode {
    let result = match Command::parse() {
        Command::Init(command) => command.run(),
        Command::Check(command) => command.run(),
        Command::Claims(command) => command.run(),
        Command::Explain(command) => command.run(),
        Command::RevokeUser(command) => command.run(),
        Command::ResealFactors(command) => command.run(),
        Command::Keygen(command) => command.run(),
        Command::HashSecret => hash_secret::run(),
        Command::Schema => schema::run(),
    };
    match result {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("opctl: {error}");
            ExitCode::FAILURE
        }
    }
}
