//! `qdpj report`.

use std::collections::{BTreeMap, HashMap};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Result, anyhow, ensure};
use qdpj_core::graph::Graph;
use qdpj_formats::bundle::{Bundle, CONFIG_FILE};
use qdpj_formats::link::LinkModel;
use qdpj_formats::problem::{Node, Origin, Problem};
use qdpj_formats::text::quote;
use qdpj_node::read_result;

use super::output;
use crate::backend::RunOutcome;
use crate::plan::Plan;
use crate::record::{Inventory, RESULT_FILE, Run, RunFolder};
use crate::report;
use crate::settings::LaunchSettings;
use crate::terminal::say;

#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// Run folders; or the bundles of one run with their results, or the folder that holds them
    #[arg(value_name = "DIR", required = true)]
    folders: Vec<PathBuf>,
    /// Where to write [default: the one folder given, or else a new one under runs/]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
}

fn is_bundle(folder: &Path) -> bool {
    folder.join(CONFIG_FILE).is_file()
}

fn subfolders(folder: &Path, is_wanted: fn(&Path) -> bool) -> Vec<PathBuf> {
    let mut found: Vec<PathBuf> = folder
        .read_dir()
        .into_iter()
        .flatten()
        .flatten()
        .map(|entry| entry.path())
        .filter(|path| is_wanted(path))
        .collect();
    found.sort();
    found
}

/// A run from its own folder, or from the bundles in a folder.
fn read(folder: &Path) -> Result<Run> {
    let bundles = subfolders(folder, is_bundle);
    if !bundles.is_empty() {
        return join(&bundles);
    }
    let remedy = if RunFolder::is_one(folder) {
        "the run did not end, so use `qdpj resume`"
    } else {
        "give a run folder, or a folder of bundles"
    };
    ensure!(
        folder.join(RESULT_FILE).exists(),
        "{} has no {RESULT_FILE}; {remedy}",
        folder.display()
    );
    Run::read(folder)
}

impl Arguments {
    fn out(&self, default: Option<&PathBuf>, name: &str) -> Result<PathBuf> {
        let out = self
            .out
            .as_ref()
            .or(default)
            .cloned()
            .map_or_else(|| RunFolder::fresh_path(Path::new(name)), Ok)?;
        let is_own = default.is_some_and(|own| own.canonicalize().ok() == out.canonicalize().ok());
        ensure!(
            is_own || !(RunFolder::is_one(&out) || is_bundle(&out)),
            "{} holds another run; give --out a new folder",
            out.display()
        );
        std::fs::create_dir_all(&out)
            .map_err(|error| anyhow!("cannot make the folder {}: {error}", out.display()))?;
        Ok(out)
    }

    pub fn execute(&self) -> Result<ExitCode> {
        let only = self.folders.first().filter(|_| self.folders.len() == 1);
        let are_bundles = self.folders.iter().all(|folder| is_bundle(folder));
        if are_bundles || only.is_some_and(|folder| !subfolders(folder, is_bundle).is_empty()) {
            let mut run = if are_bundles {
                join(&self.folders)?
            } else {
                read(&self.folders[0])?
            };
            let out = self.out(only.filter(|_| !are_bundles), "bundles")?;
            let files = Inventory::open(&out)?;
            Run::ensure_room(&files, false)?;
            report::ensure_room_for_run(&files)?;
            output::save(&mut run, &files, None)?;
            return Ok(output::present(&run.result, &out, false));
        }
        // A sweep's folder stands for the runs in it.
        let within = only
            .map(|folder| subfolders(folder, |run| run.join(RESULT_FILE).exists()))
            .filter(|runs| !runs.is_empty());
        let folders = within.as_ref().unwrap_or(&self.folders);
        let runs: Vec<Run> = folders
            .iter()
            .map(|folder| read(folder))
            .collect::<Result<_>>()?;
        let out = self.out(only, "comparison")?;
        let files = Inventory::open(&out)?;
        match &runs[..] {
            [run] => report::write_for_run(run, &files)?,
            _ => {
                let label = |folder: &PathBuf| {
                    let is_unique = folders
                        .iter()
                        .filter(|other| other.file_name() == folder.file_name())
                        .count()
                        == 1;
                    folder
                        .file_name()
                        .filter(|_| is_unique)
                        .unwrap_or(folder.as_os_str())
                        .to_string_lossy()
                        .into_owned()
                };
                let groups: Vec<_> = folders
                    .iter()
                    .zip(runs)
                    .map(|(folder, run)| report::Group::new(label(folder), vec![run]))
                    .collect();
                say(report::write_comparison(&groups, &files)?);
            }
        }
        say(format!("Wrote {}", out.join(report::FILE).display()));
        Ok(ExitCode::SUCCESS)
    }
}

/// Joins the results of nodes that were started by hand.
fn join(folders: &[PathBuf]) -> Result<Run> {
    let mut parts = Vec::new();
    for folder in folders {
        let (bundle, path) = (
            Bundle::read(&folder.join(CONFIG_FILE))?,
            folder.join(qdpj_node::RESULT_FILE),
        );
        ensure!(
            path.exists(),
            "node {} has no result yet; when it has finished, copy its result.json to {}",
            quote(&bundle.name),
            folder.display()
        );
        let outcome = read_result(&path)?;
        ensure!(
            (&outcome.run, &outcome.name) == (&bundle.run, &bundle.name),
            "{} is the result of another node or run; copy the right one",
            path.display()
        );
        parts.push((bundle, outcome));
    }
    parts.sort_by_key(|(bundle, _)| bundle.index);
    let first = parts[0].0.clone();
    let index: HashMap<String, usize> = parts
        .iter()
        .map(|(bundle, _)| bundle.name.clone())
        .zip(0..)
        .collect();
    ensure!(
        parts.iter().all(|(bundle, _)| bundle.run == first.run),
        "these bundles belong to several runs; give those of one"
    );
    let mut links = Vec::new();
    for (from, (bundle, _)) in parts.iter().enumerate() {
        for link in &bundle.outgoing {
            links.push((
                from,
                *index.get(&link.name).ok_or_else(|| {
                    anyhow!(
                        "the bundle of node {} is missing; give all {} of the run",
                        quote(&link.name),
                        first.nodes
                    )
                })?,
            ));
        }
    }
    let (nodes, outcomes): (Vec<_>, _) = parts
        .into_iter()
        .map(|(bundle, outcome)| (Node::new(bundle.name, bundle.data), Some(outcome)))
        .unzip();
    let problem = Problem {
        graph: Graph::new(nodes.len(), links),
        nodes,
        coupling: first.coupling,
        row_names: Vec::new(),
        settings: first.settings,
        link_model: LinkModel::default(),
        link_models: BTreeMap::new(),
        origin: Origin::Nodes,
        warnings: Vec::new(),
    };
    let run_outcome = RunOutcome {
        nodes: outcomes,
        control_bytes: Some(0),
        ..RunOutcome::default()
    };
    let mut run = Run::assemble(
        &Plan::new(problem, LaunchSettings::default(), first.run)?,
        run_outcome,
        "qdpj-node --config BUNDLE".into(),
    );
    run.result.setup.backend = "bundles".into();
    Ok(run)
}
