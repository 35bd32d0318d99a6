//! `qdpj`: reads a problem, starts its nodes, watches them, and collects what they found.
//!
//! Each folder imports only from those below it in this list:
//!
//! - `commands` is the command line, and is the only part that knows clap.
//! - `report` draws report.html and its charts.
//! - `record` writes and reads run folders.
//! - `backend` runs the nodes, in this process or elsewhere.
//! - `deploy` has what real nodes need: certificates, hosts, images and compose files.
//! - `plan` is a problem that is ready to start.
//! - `settings` says how a problem is to be run.
//!
//! Any of them may use `digest`, `interrupt`, `streams` and `terminal`. `commands/run.rs` is the
//! place to start reading, since it goes through all layers in order.

mod backend;
mod commands;
mod deploy;
mod digest;
mod interrupt;
mod plan;
mod record;
mod report;
mod settings;
mod streams;
mod terminal;

use std::process::ExitCode;

fn main() -> ExitCode {
    commands::run_command_line()
}
