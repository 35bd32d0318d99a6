//! `qdpj`: reads a problem, starts its nodes, watches them, and collects what they found.

mod backend;
mod commands;
mod deploy;
mod interrupt;
mod options;
mod plan;
mod record;
mod report;
mod terminal;

use std::process::ExitCode;

fn main() -> ExitCode {
    commands::run_command_line()
}
