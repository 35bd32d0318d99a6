//! The command line, with a module for each command.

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
    /// Solve a topology or a MATPOWER case
    Run(Box<run::Arguments>),
    /// Solve, keep the nodes up, and solve again for each line of JSON on standard input
    Live(Box<live::Arguments>),
    /// Give a change to a live node that was started by hand, and print its new allocation
    Change(operate::ChangeArguments),
    /// Print such a node's allocation and the prices
    Allocation(operate::Arguments),
    /// Validate a topology, a case or a graph file, and print its facts
    Check(Box<check::Arguments>),
    /// Write a problem out for Docker Compose, for nodes started by hand, or for Graphviz
    #[command(subcommand)]
    Export(export::Target),
    /// Carry on an interrupted run, or a live network
    Resume(resume::Arguments),
    /// Run every combination of run's options, each a comma-separated list
    Sweep(sweep::Arguments),
    /// Write report.html for one run, compare several, or join the results of bundles
    Report(report::Arguments),
    /// Draw the paper's Figure 1, with a self-tuned run beside it
    PaperFigure(figure::Arguments),
    /// List the examples, or write one out
    Example(example::Arguments),
    /// Print completions for a shell
    Completions {
        /// The shell [default: the one in $SHELL]
        shell: Option<Shell>,
    },
    /// Run one node from its bundle, as qdpj-node does
    Node(qdpj_node::cli::Arguments),
    #[command(hide = true)]
    ComposeService(Box<compose_service::Arguments>),
}

pub fn run_command_line() -> ExitCode {
    let code = match CommandLine::try_parse() {
        Ok(line) => execute(line.command),
        // Clap would print the help and the version without a look at whether that worked.
        Err(help) if !help.use_stderr() && !std::io::stdout().is_terminal() => {
            streams::write_output(help.to_string());
            ExitCode::SUCCESS
        }
        Err(error) => error.exit(),
    };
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
    // What goes wrong once nodes have started is in the run's result, so an error is bad input.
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

/// Quotes less than shlex would, so that `--name=value` stays as it was typed.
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
