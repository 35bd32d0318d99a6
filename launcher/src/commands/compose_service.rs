//! The hidden command behind the services `prepare` and `collect` of a compose file.
//!
//! Under Compose no launcher supervises the nodes. `prepare` writes each node's bundle into its
//! volume before the nodes start. `collect` waits until each volume holds a result, and writes the
//! run folder. `deploy/compose.rs` writes the file that starts them.

use std::os::unix::fs::{MetadataExt, chown, lchown};
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::{Duration, Instant};

use anyhow::Result;
use qdpj_formats::text::quote;
use qdpj_node::cli::LOG_FILE;
use qdpj_node::{FAILURE_FILE, RESULT_FILE, read_failure, read_result, remove_leftovers};

use super::options::{NodeOptions, ProblemOptions};
use super::output;
use crate::backend::{Halt, NodeFiles, RunOutcome};
use crate::deploy::authority::Authority;
use crate::deploy::{PORT, compose, image};
use crate::interrupt;
use crate::plan::Plan;
use crate::record::{Run, RunFolder};
use crate::settings::{Backend, LaunchSettings};

/// A node waits for its neighbours' containers to start for the time-out, plus this much per node.
const START_ALLOWANCE_PER_NODE: Duration = Duration::from_secs(2);
const LEAST_START_ALLOWANCE: Duration = Duration::from_secs(30);
const POLL_INTERVAL: Duration = Duration::from_millis(50);

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
enum Role {
    Prepare,
    Collect,
}

#[derive(Debug, clap::Args)]
pub struct Arguments {
    #[arg(value_enum)]
    role: Role,
    #[command(flatten)]
    problem: ProblemOptions,
    #[command(flatten)]
    nodes: NodeOptions,
}

fn volume(node: usize) -> PathBuf {
    Path::new(compose::VOLUMES).join((node + 1).to_string())
}

/// Gives a file or a whole folder to another owner. It follows no link, since it runs as root and a
/// link could lead to anyone's files.
fn hand_over(path: &Path, user: u32, group: u32) -> std::io::Result<()> {
    lchown(path, Some(user), Some(group))?;
    if !path.symlink_metadata()?.is_dir() {
        return Ok(());
    }
    path.read_dir()?
        .try_for_each(|entry| hand_over(&entry?.path(), user, group))
}

impl Arguments {
    pub fn execute(&self) -> Result<ExitCode> {
        let options = LaunchSettings {
            on: Backend::Docker,
            nodes: self.nodes.settings(),
            ..LaunchSettings::default()
        };
        let plan = Plan::new(self.problem.read()?, options)?;
        match self.role {
            Role::Prepare => prepare(&plan).map(|()| ExitCode::SUCCESS),
            Role::Collect => self.collect(&plan),
        }
    }

    fn collect(&self, plan: &Plan) -> Result<ExitCode> {
        let started = Instant::now();
        let halt = wait_for_nodes(plan);
        // After a halt, some nodes have no result. The run is still written, without them.
        let outcomes = (0..plan.nodes())
            .map(|node| read_result(&volume(node).join(RESULT_FILE)).ok())
            .collect();
        let path = RunFolder::fresh_path(&self.problem.file)?;
        let command = "docker compose up";
        let folder = output::create_folder(&path, false, plan, command)?;
        for node in 0..plan.nodes() {
            // A missing log takes nothing from the results.
            let _ = copy_log(plan, node, &folder);
        }
        let outcome = RunOutcome::unsupervised(outcomes, halt);
        let mut run = Run::assemble(plan, outcome, command.into());
        output::save(&mut run, &folder.files, Some(started))?;
        folder.tidy(false);
        // This service runs as root, so the run folder is given to the owner of the working folder.
        // That may fail, since some file systems that Docker Desktop shares have no owners.
        let owner = Path::new(".").metadata()?;
        let _ = chown("runs", Some(owner.uid()), Some(owner.gid()))
            .and_then(|()| hand_over(&path, owner.uid(), owner.gid()));
        Ok(output::present(&run.result, &path, false))
    }
}

/// Waits until every node has a result, or the run must halt.
fn wait_for_nodes(plan: &Plan) -> Option<Halt> {
    interrupt::catch_signals();
    loop {
        let failure = (0..plan.nodes()).find_map(|node| failure_of(plan, node));
        // A complete set of results wins over a failure, which can then take nothing from it.
        if (0..plan.nodes()).all(|node| volume(node).join(RESULT_FILE).exists()) {
            return None;
        }
        if let Some(message) = failure {
            return Some(Halt::Failed(message));
        }
        if interrupt::is_raised() {
            return Some(Halt::Interrupted);
        }
        std::thread::sleep(POLL_INTERVAL);
    }
}

fn failure_of(plan: &Plan, node: usize) -> Option<String> {
    let message = read_failure(&volume(node).join(FAILURE_FILE))?;
    Some(format!("node {}: {message}", quote(plan.name(node))))
}

fn copy_log(plan: &Plan, node: usize, folder: &RunFolder) -> Result<()> {
    let mut log = std::fs::File::open(volume(node).join(LOG_FILE))?;
    std::io::copy(&mut log, &mut folder.open_log(plan.name(node))?)?;
    Ok(())
}

fn prepare(plan: &Plan) -> Result<()> {
    let authority = Authority::new(plan)?;
    let addresses: Vec<String> = compose::services(&plan.problem)
        .iter()
        .map(|service| format!("{service}:{PORT}"))
        .collect();
    let allowance = START_ALLOWANCE_PER_NODE * plan.nodes() as u32;
    let wait = plan.timeout() + allowance.max(LEAST_START_ALLOWANCE);
    for node in 0..plan.nodes() {
        // The volume may hold the files of an earlier run, which must not be mistaken for this
        // run's.
        remove_leftovers(&volume(node));
        for name in [RESULT_FILE, FAILURE_FILE, LOG_FILE] {
            let path = volume(node).join(name);
            if path.is_file() {
                std::fs::remove_file(path)?;
            }
        }
        let tls = authority.for_node(plan.name(node))?;
        let mut bundle = plan.standalone_bundle(node, &format!("[::]:{PORT}"), &addresses, tls);
        bundle.wait = wait;
        bundle.to_files(true).write_to(&volume(node))?;
        // This service runs as root, but the node does not, and must read and write its volume.
        hand_over(&volume(node), image::USER, image::USER)?;
    }
    Ok(())
}
