//! `qdpj sweep`.

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result, anyhow, ensure};
use clap::{Arg, ArgAction, ArgMatches, Command, CommandFactory, Parser, value_parser};
use qdpj_core::status::Status;
use qdpj_formats::names::file_name;
use qdpj_formats::problem::TOPOLOGY_FILE;

use super::run;
use crate::interrupt;
use crate::record::{Inventory, Run, RunFolder, RunResult};
use crate::report::{self, Group};
use crate::terminal::{note, say};

const MOST_RUNS: usize = 10_000;
/// Options whose one value may hold commas.
const WHOLE: [&str; 4] = ["hosts", "ssh_args", "slurm_args", "node_binary"];
const NOT_PASSED_ON: [&str; 4] = ["file", "out", "overwrite", "json"];

/// One set of options to run.
pub struct Variant {
    /// What tells it from the others.
    pub label: String,
    /// The arguments of `qdpj run`.
    pub words: Vec<String>,
}

/// The options of `run`, each made into a list.
pub struct Arguments(ArgMatches);

fn passed_on() -> Vec<Arg> {
    let command = run::Arguments::command();
    command
        .get_arguments()
        .filter(|option| !NOT_PASSED_ON.contains(&option.get_id().as_str()))
        .cloned()
        .collect()
}

impl clap::Args for Arguments {
    fn augment_args(command: Command) -> Command {
        let as_list = |option: Arg| match option.get_action().takes_values() {
            true => {
                let names: Vec<String> = option
                    .get_possible_values()
                    .iter()
                    .map(|value| value.get_name().into())
                    .collect();
                let help = option
                    .get_help()
                    .map(ToString::to_string)
                    .unwrap_or_default()
                    + &if names.is_empty() {
                        String::new()
                    } else {
                        format!(" [{}]", names.join(", "))
                    };
                let delimiter = (!WHOLE.contains(&option.get_id().as_str())).then_some(',');
                option
                    .value_parser(value_parser!(String))
                    .value_delimiter(delimiter)
                    .action(ArgAction::Append)
                    .default_value(None)
                    .help(help)
            }
            false => option,
        };
        command
            .arg(Arg::new("file").value_name("FILE").required(true).help("A topology (.toml) or a MATPOWER case (.m)"))
            .arg(
                Arg::new("out")
                    .long("out")
                    .value_name("DIR")
                    .value_parser(value_parser!(PathBuf))
                    .help("The sweep's folder; finished runs in it are kept [default: a new one under runs/]"),
            )
            .arg(
                Arg::new("repeat")
                    .long("repeat")
                    .value_name("COUNT")
                    .value_parser(value_parser!(u16).range(1..))
                    .default_value("1")
                    .help("How often to run each combination"),
            )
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
    fn variants(&self, file: &str) -> Result<Vec<Variant>> {
        let mut variants = vec![Variant {
            label: String::new(),
            words: vec![file.into()],
        }];
        for option in passed_on() {
            let (id, name) = (
                option.get_id().as_str(),
                option.get_long().unwrap_or_default(),
            );
            if !option.get_action().takes_values() {
                variants
                    .iter_mut()
                    .filter(|_| self.0.get_flag(id))
                    .for_each(|variant| variant.words.push(format!("--{name}")));
            } else if let Some(values) = self
                .0
                .get_many::<String>(id)
                .map(|values| values.map(|value| value.trim()).collect::<Vec<_>>())
            {
                ensure!(
                    variants.len() * values.len() <= MOST_RUNS,
                    "these lists make more than {MOST_RUNS} combinations; shorten them"
                );
                let extend = |variant: &Variant, value: &str| Variant {
                    label: if values.len() > 1 {
                        format!("{} {name}={value}", variant.label).trim().into()
                    } else {
                        variant.label.clone()
                    },
                    words: [&variant.words[..], &[format!("--{name}={value}")]].concat(),
                };
                variants = variants
                    .iter()
                    .flat_map(|variant| values.iter().map(|value| extend(variant, value)))
                    .collect();
            }
        }
        variants
            .iter_mut()
            .filter(|variant| variant.label.is_empty())
            .for_each(|variant| variant.label = "run".into());
        Ok(variants)
    }

    pub fn execute(&self) -> Result<ExitCode> {
        let file = self
            .0
            .get_one::<String>("file")
            .cloned()
            .unwrap_or_default();
        let variants = self.variants(&file)?;
        // A mistake that all runs share is told once, before anything is made.
        let all: Vec<run::Arguments> =
            variants.iter().map(Variant::parse).collect::<Result<_>>()?;
        all.iter()
            .try_for_each(|arguments| arguments.problem.overrides().map(drop))?;
        all.iter()
            .skip(1)
            .fold(all[0].problem.read().map(drop), |first, other| {
                first.or_else(|error| other.problem.read().map(drop).or(Err(error)))
            })?;
        let out = self
            .0
            .get_one::<PathBuf>("out")
            .cloned()
            .map_or_else(|| RunFolder::fresh_path(Path::new(&file)), Ok)?;
        let files = prepare(&out)?;
        let groups = run_all(
            &variants,
            self.0.get_one("repeat").copied().unwrap_or(1),
            &out,
        );
        conclude(&groups, &files, &out)
    }
}

impl Variant {
    fn parse(&self) -> Result<run::Arguments> {
        let first_line = |error: clap::Error| {
            anyhow!(
                "{}",
                error
                    .to_string()
                    .split("\n\n")
                    .next()
                    .unwrap_or_default()
                    .trim_start_matches("error: ")
            )
        };
        run::Arguments::try_parse_from(["run".to_string()].iter().chain(&self.words))
            .map_err(first_line)
    }

    /// The run in `folder` if it is this one and has finished, and else a new one.
    fn run(&self, folder: PathBuf) -> Result<Run> {
        let command = super::shell_line(
            ["qdpj", "run"]
                .into_iter()
                .chain(self.words.iter().map(String::as_str)),
        );
        let mut arguments = self.parse()?;
        if let Some(earlier) = RunResult::read(&folder).ok().filter(RunResult::is_finished) {
            let is_stored = |(name, content): &(String, Vec<u8>)| {
                std::fs::read(folder.join(name)).is_ok_and(|stored| stored == *content)
            };
            let is_same = earlier.setup.command == command
                && arguments
                    .problem
                    .read()?
                    .to_files(false)
                    .0
                    .iter()
                    .all(is_stored);
            ensure!(
                is_same,
                "{} holds a run with other options or another {TOPOLOGY_FILE}; give --out a new folder",
                folder.display()
            );
            if let Ok(earlier) = Run::read(&folder) {
                note("  finished earlier");
                return Ok(earlier);
            }
        }
        (arguments.out, arguments.overwrite) = (Some(folder), true);
        Ok(arguments.solve(command)?.0)
    }
}

/// Makes a sweep's folder, and refuses now what would keep its report from being written later.
pub fn prepare(out: &Path) -> Result<Inventory> {
    ensure!(
        !RunFolder::is_one(out),
        "{} holds a single run; give --out a new folder",
        out.display()
    );
    std::fs::create_dir_all(out)
        .with_context(|| format!("cannot make the folder {}", out.display()))?;
    let files = Inventory::open(out)?;
    report::ensure_room_for_comparison(&files)?;
    Ok(files)
}

/// Repeats take turns, so that a slow spell of the machine falls on all variants alike.
pub fn run_all(variants: &[Variant], repeats: u16, out: &Path) -> Vec<Group> {
    let mut groups: Vec<Group> = variants
        .iter()
        .map(|variant| Group::new(variant.label.clone(), Vec::new()))
        .collect();
    let turns =
        (1..=repeats).flat_map(|repeat| (0..variants.len()).map(move |index| (repeat, index)));
    for (done, (repeat, index)) in turns.enumerate().take_while(|_| !interrupt::is_raised()) {
        let (variant, group) = (&variants[index], &mut groups[index]);
        note(format!(
            "[{}/{}] {}",
            done + 1,
            variants.len() * usize::from(repeats),
            variant.label
        ));
        match variant.run(out.join(format!(
            "{}.{repeat}",
            file_name(&variant.label.replace(' ', ","))
        ))) {
            Ok(run) => {
                run.result
                    .message
                    .iter()
                    .for_each(|message| note(format!("  {}: {message}", run.result.status)));
                group.runs.push(run);
            }
            Err(error) => {
                note(format!("  error: {error:#}"));
                group.errors.push(format!("{error:#}"));
            }
        }
    }
    groups
}

/// Writes the table and the report. The sweep has failed if a run failed or could not start.
pub fn conclude(groups: &[Group], files: &Inventory, out: &Path) -> Result<ExitCode> {
    say(report::write_comparison(groups, files)?);
    say(format!("\nWrote {}", out.join(report::FILE).display()));
    if interrupt::is_raised() {
        note(format!(
            "To carry on, give the same command with {}",
            super::shell_line(["--out", &out.to_string_lossy()])
        ));
        return Ok(super::exit_code(Status::Interrupted));
    }
    if groups.iter().all(Group::is_complete) {
        Ok(ExitCode::SUCCESS)
    } else {
        Ok(super::exit_code(Status::Failed))
    }
}
