//! The command line, with a file for each command.
//!
//! Each command is a structure of clap arguments, whose doc comments are its `--help`, and an
//! `execute` method. Start with `run`. The other files are shared between commands:
//!
//! - `options` has the options that describe a problem and its nodes.
//! - `output` claims a run folder, saves a result, and prints it.
//! - `batch` makes the many runs of `sweep` and `figure`.
//! - `join` makes one run of nodes that were started by hand, for `report`.
//! - `verbatim` keeps options as they were typed, for `export`.

mod batch;
mod check;
mod compose_service;
mod example;
mod export;
mod figure;
mod join;
mod live;
mod operate;
mod options;
mod output;
mod report;
mod resume;
mod run;
mod sweep;
mod verbatim;

use std::io::IsTerminal;
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};
use clap_complete::Shell;
use qdpj_core::status::Status;

use crate::streams;
use crate::terminal::{note, say};

/// Distributed resource allocation over thin, one-way networks.
#[derive(Parser)]
#[command(
    name = "qdpj",
    version,
    after_help = "To begin: qdpj example three-nodes && qdpj run three-nodes.toml"
)]
struct CommandLine {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Solve the problem in a topology file or a MATPOWER case
    Run(Box<run::Arguments>),
    /// Solve, keep the nodes running, and solve again after each change on standard input
    Live(Box<live::Arguments>),
    /// Send a change to a node from `export bundles --live`, and print its new allocation
    Change(operate::ChangeArguments),
    /// Print the allocation and the multipliers of a node from `export bundles --live`
    Allocation(operate::Arguments),
    /// Check a topology, a case or a graph file and describe it, without solving
    Check(Box<check::Arguments>),
    /// Write a problem out for Docker Compose, for nodes started by hand, or for Graphviz
    #[command(subcommand)]
    Export(export::Target),
    /// Continue an interrupted run or live network from its run folder
    Resume(resume::Arguments),
    /// Solve once for each combination of options, such as --delta 1e-3,1e-4, and compare
    Sweep(sweep::Arguments),
    /// Write report.html for one run, for several runs, or for nodes started by hand
    Report(report::Arguments),
    /// Reproduce the paper's Figure 1, and add a self-tuned run to it
    PaperFigure(figure::Arguments),
    /// List the example problems, or write one to a file
    Example(example::Arguments),
    /// Print a script that lets a shell complete qdpj's commands
    Completions {
        /// The shell [default: the one in $SHELL]
        shell: Option<Shell>,
    },
    /// Run one node from its bundle (see `export bundles`), as qdpj-node does
    Node(qdpj_node::cli::Arguments),
    #[command(hide = true)]
    ComposeService(Box<compose_service::Arguments>),
}

pub fn run_command_line() -> ExitCode {
    let code = match CommandLine::try_parse() {
        Ok(line) => execute(line.command),
        // Clap would print the help and the version without checking that the write succeeded.
        Err(help) if !help.use_stderr() && !std::io::stdout().is_terminal() => {
            streams::write_output(help.to_string());
            ExitCode::SUCCESS
        }
        Err(error) => error.exit(),
    };
    // A command whose output was lost must not report success.
    match output::lost_output() {
        Some(status) if code == ExitCode::SUCCESS => exit_code(status),
        _ => code,
    }
}

fn execute(command: Command) -> ExitCode {
    let ended = match command {
        Command::Run(arguments) => arguments.execute(),
        Command::Live(arguments) => arguments.execute(),
        Command::Change(arguments) => arguments.execute(),
        Command::Allocation(arguments) => arguments.execute(None),
        Command::Check(arguments) => arguments.execute(),
        Command::Export(target) => target.execute(),
        Command::Resume(arguments) => arguments.execute(),
        Command::Sweep(arguments) => arguments.execute(),
        Command::Report(arguments) => arguments.execute(),
        Command::PaperFigure(arguments) => arguments.execute(),
        Command::Example(arguments) => arguments.execute(),
        Command::Completions { shell } => Ok(print_completions(shell)),
        Command::Node(arguments) => Ok(arguments.run()),
        Command::ComposeService(arguments) => arguments.execute(),
    };
    // Whatever goes wrong after nodes have started is in the run's result. So an error here means
    // bad input.
    ended.unwrap_or_else(|error| {
        note(format!("error: {error:#}"));
        exit_code(Status::BadInput)
    })
}

fn exit_code(status: Status) -> ExitCode {
    status.exit_status().into()
}

fn print_completions(shell: Option<Shell>) -> ExitCode {
    let shell = shell.or_else(Shell::from_env).unwrap_or(Shell::Bash);
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut CommandLine::command(), "qdpj", &mut script);
    say(String::from_utf8_lossy(&script));
    ExitCode::SUCCESS
}

/// A command line that a shell reads back as these words.
fn shell_line<'a>(words: impl IntoIterator<Item = &'a str>) -> String {
    let words: Vec<String> = words.into_iter().map(shell_word).collect();
    words.join(" ")
}

/// Quotes a word for a shell. It quotes less than shlex, so that `--name=value` stays as typed.
fn shell_word(word: &str) -> String {
    let is_plain = word
        .chars()
        .all(|c| c.is_ascii_alphanumeric() || "-_=./,:@+".contains(c));
    if is_plain && !word.is_empty() {
        word.into()
    } else {
        shlex::try_quote(word).unwrap_or_default().into_owned()
    }
}

/// The command line of this process.
fn own_line() -> String {
    // The program's own path is replaced by its name, so that the line works on other machines.
    let words: Vec<String> = std::env::args_os()
        .skip(1)
        .map(|word| word.to_string_lossy().into_owned())
        .collect();
    format!("qdpj {}", shell_line(words.iter().map(String::as_str)))
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_options_are_consistent() {
        <super::CommandLine as clap::CommandFactory>::command().debug_assert();
    }
}
