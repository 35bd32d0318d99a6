//! `qdpj`: reads a problem, starts its nodes, watches them, and collects what they found.
//!
//! Imports run one way: `commands` → `report` → `record` → `backend` → `deploy` → `plan` →
//! `settings`. Any of them may use `digest`, `interrupt`, `streams` and `terminal`. Only `commands`
//! knows of the command line.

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
