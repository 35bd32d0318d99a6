//! `qdpj sweep`: runs every combination of lists of options.
//!
//! Its options are made from those of `run`, so a new option of `run` can be swept at once.

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Result, ensure};
use clap::{Arg, ArgAction, ArgMatches, Command, CommandFactory, value_parser};
use qdpj_core::status::Status;

use super::batch::{self, Variant};
use super::{output, run};

const MOST_RUNS: usize = 10_000;
/// The options that are not split at commas, since a single value of theirs may hold some.
const WHOLE: [&str; 4] = ["hosts", "ssh_args", "slurm_args", "node_binary"];
const NOT_PASSED_ON: [&str; 4] = ["file", "out", "overwrite", "json"];

/// The options of `run`, each made into a list.
pub struct Arguments(ArgMatches);

/// The options of `run` that a sweep hands to each of its runs.
fn passed_on() -> Vec<Arg> {
    let command = run::Arguments::command();
    command
        .get_arguments()
        .filter(|option| !NOT_PASSED_ON.contains(&option.get_id().as_str()))
        .cloned()
        .collect()
}

/// Makes an option take a list. The values stay text, which `run` parses later. Clap then no longer
/// knows the possible values, so they are added to the help.
fn as_list(option: Arg) -> Arg {
    if !option.get_action().takes_values() {
        return option;
    }
    let mut help = option.get_help().cloned().unwrap_or_default().to_string();
    let values = option.get_possible_values();
    let names: Vec<&str> = values.iter().map(|value| value.get_name()).collect();
    if !names.is_empty() {
        help += &format!(" [{}]", names.join(", "));
    }
    let delimiter = (!WHOLE.contains(&option.get_id().as_str())).then_some(',');
    option
        .value_parser(value_parser!(String))
        .value_delimiter(delimiter)
        .action(ArgAction::Append)
        // Without a default, an option that was not typed stays out of the runs' commands.
        .default_value(None)
        .help(help)
}

impl clap::Args for Arguments {
    fn augment_args(command: Command) -> Command {
        let file = Arg::new("file")
            .value_name("FILE")
            .required(true)
            .help("A topology (.toml) or a MATPOWER case (.m)");
        let out = Arg::new("out")
            .long("out")
            .value_name("DIR")
            .value_parser(value_parser!(PathBuf))
            .help(
                "The sweep's folder; finished runs in it are kept [default: a new one under runs/]",
            );
        let repeat = Arg::new("repeat")
            .long("repeat")
            .value_name("COUNT")
            .value_parser(value_parser!(u16).range(1..))
            .default_value("1")
            .help("How often to run each combination");
        command
            .args([file, out, repeat])
            .args(passed_on().into_iter().map(as_list))
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl clap::FromArgMatches for Arguments {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        Ok(Self(matches.clone()))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        self.0 = matches.clone();
        Ok(())
    }
}

impl Arguments {
    pub fn execute(&self) -> Result<ExitCode> {
        let file = self.0.get_one::<String>("file").map_or("", String::as_str);
        let variants = self.variants(file)?;
        refuse_shared_mistakes(&variants)?;
        let out = output::folder_or_fresh(self.0.get_one("out"), file)?;
        let files = batch::prepare(&out)?;
        let repeats = self.0.get_one("repeat").copied().unwrap_or(1);
        match batch::run_all(&variants, repeats, &out) {
            Some(groups) => batch::conclude(&groups, &files, &out),
            None => Ok(super::exit_code(Status::Failed)),
        }
    }

    /// Every combination of the lists' values.
    fn variants(&self, file: &str) -> Result<Vec<Variant>> {
        let mut combinations = vec![Variant {
            label: String::new(),
            words: vec![file.into()],
        }];
        for option in passed_on() {
            let id = option.get_id().as_str();
            let name = option.get_long().unwrap_or_default();
            if option.get_action().takes_values() {
                if let Some(values) = self.0.get_many::<String>(id) {
                    let values: Vec<&str> = values.map(|value| value.trim()).collect();
                    combinations = multiply(&combinations, name, &values)?;
                }
            } else if self.0.get_flag(id) {
                for combination in &mut combinations {
                    combination.words.push(format!("--{name}"));
                }
            }
        }
        // A label names only the options that vary, so a lone variant has none yet.
        if let [only] = &mut combinations[..] {
            only.label = "run".into();
        }
        Ok(combinations)
    }
}

/// Extends each combination by each value of one more option.
fn multiply(combinations: &[Variant], name: &str, values: &[&str]) -> Result<Vec<Variant>> {
    ensure!(
        combinations.len() * values.len() <= MOST_RUNS,
        "these lists make more than {MOST_RUNS} combinations; shorten them"
    );
    let mut product = Vec::new();
    for combination in combinations {
        for value in values {
            let mut extended = combination.clone();
            // The `=` keeps a value that begins with a hyphen from being read as an option.
            extended.words.push(format!("--{name}={value}"));
            if values.len() > 1 {
                let label = format!("{} {name}={value}", combination.label);
                extended.label = label.trim_start().into();
            }
            product.push(extended);
        }
    }
    Ok(product)
}

/// Reports a bad option, or a problem that no variant can read, once and before any run starts.
fn refuse_shared_mistakes(variants: &[Variant]) -> Result<()> {
    let all: Vec<run::Arguments> = variants.iter().map(Variant::parse).collect::<Result<_>>()?;
    for arguments in &all {
        arguments.problem.overrides()?;
    }
    // If any variant can read the problem, the others' errors go into the table instead.
    match all[0].problem.read() {
        Err(error) if all[1..].iter().all(|other| other.problem.read().is_err()) => Err(error),
        _ => Ok(()),
    }
}
