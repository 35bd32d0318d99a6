//! Where the nodes run. Every backend runs the same node and gives the same bits.

mod central;
mod deployment;
mod docker;
mod processes;
mod remote;
mod sim;
mod site;
mod supervisor;

use std::fs::File;
use std::path::PathBuf;

use anyhow::Result;
use qdpj_core::method::WarmStart;
use qdpj_formats::Files;
use qdpj_formats::change::Losses;
use qdpj_formats::text::quote;
use qdpj_proto::v1::Outcome;

use crate::plan::Plan;
use crate::settings::{Backend, OnLoss};
use crate::{interrupt, terminal};
pub use central::COORDINATOR;

/// Where a backend keeps the nodes' files on this machine.
pub trait NodeFiles {
    /// Writes a node's bundle, and gives its folder.
    fn write_bundle(&self, name: &str, files: Files) -> Result<PathBuf>;

    /// Removes the bundle of a node that has left.
    fn discard_bundle(&self, name: &str);

    /// Removes the log of a node that has left, so that comings and goings do not fill the disk.
    fn discard_log(&self, name: &str);

    /// Opens a node's log, to add to it.
    fn open_log(&self, name: &str) -> Result<File>;

    fn log_path(&self, name: &str) -> PathBuf;
}

/// Why a run stopped before its nodes did.
#[derive(Clone, Debug)]
pub enum Halt {
    /// A solve has failed, and the nodes are still up.
    Failed(String),
    /// Nodes or links are gone for good, and why.
    Lost(String, Losses),
    Interrupted,
}

/// What a backend brings back.
#[derive(Debug, Default)]
pub struct RunOutcome {
    /// Each node's result, as far as it got.
    pub nodes: Vec<Option<Outcome>>,
    pub halt: Option<Halt>,
    /// The bytes between the launcher and the nodes; `None` where there are no sockets at all.
    pub control_bytes: Option<u64>,
    /// Where nodes take turns in one process: the time that they all took.
    pub solve_seconds: Option<f64>,
    /// The time that the link model predicts.
    pub predicted_seconds: Option<f64>,
    pub warnings: Vec<String>,
    /// What each node leaves to the next solve, if there is one and this one has an answer.
    pub warm_starts: Vec<WarmStart>,
}

impl RunOutcome {
    /// Of a network that could not be opened.
    pub fn unstarted(plan: &Plan, error: &anyhow::Error) -> Self {
        let halt = match interrupt::is_raised() {
            true => Halt::Interrupted,
            false => Halt::Lost(format!("{error:#}"), Losses::default()),
        };
        Self::unsupervised(vec![None; plan.nodes()], Some(halt))
    }

    /// The outcome of real nodes with which no launcher has exchanged a byte.
    pub fn unsupervised(nodes: Vec<Option<Outcome>>, halt: Option<Halt>) -> Self {
        Self {
            nodes,
            halt,
            control_bytes: Some(0),
            ..Self::default()
        }
    }

    /// Whether the nodes can take another solve.
    pub fn leaves_network_up(&self) -> bool {
        matches!(self.halt, None | Some(Halt::Failed(_)))
    }

    pub fn has_sockets(&self) -> bool {
        self.control_bytes.is_some()
    }
}

/// Refuses what the backend cannot run, before anything is started or written.
pub fn validate(plan: &Plan) -> Result<()> {
    if plan.launch.method.is_baseline() {
        return central::validate(plan);
    }
    match plan.launch.on {
        Backend::Sim => Ok(()),
        Backend::Processes | Backend::Docker | Backend::Slurm => supervisor::validate(plan),
        Backend::Ssh => supervisor::validate(plan).and_then(|()| remote::ssh::validate(plan)),
    }
}

/// The nodes of a run, wherever they are. They stay up from one solve to the next.
pub trait Network {
    /// Starts the nodes that are new in a plan, and waits until they are up.
    fn admit(&mut self, _plan: &Plan) -> Result<()> {
        Ok(())
    }

    /// Ends the nodes that are not in a plan.
    fn dismiss_others(&mut self, _plan: &Plan) {}

    /// Solves, on the plan's nodes alone.
    fn solve(&mut self, plan: &Plan) -> RunOutcome;

    /// Between solves: starts nodes again that were killed. Returns whether none is lost for good.
    fn tend(&mut self, _plan: &Plan) -> bool {
        true
    }

    /// The names of the nodes that are lost for good, and that no solve has gone on without yet.
    fn lost(&self) -> Vec<String> {
        Vec::new()
    }

    /// Ends the nodes, as far as that leaves their checkpoints within reach. Gives the bytes that
    /// have passed between them and the launcher since the last solve.
    fn stop(&mut self) -> u64 {
        0
    }

    /// Ends what is left. Checkpoints go only if the results are final, and on the disk.
    fn close(self: Box<Self>, _is_final: bool) {}
}

/// Makes room for a plan's nodes. They start with its first solve.
pub fn open<'a>(plan: &Plan, folder: &'a dyn NodeFiles) -> Result<Box<dyn Network + 'a>> {
    if plan.launch.method.is_baseline() {
        return Ok(Box::new(central::Coordinator));
    }
    match plan.launch.on {
        Backend::Sim => Ok(Box::new(sim::Simulation::new(folder))),
        Backend::Processes => deployment::open(plan, folder, processes::open),
        Backend::Docker => deployment::open(plan, folder, docker::open),
        Backend::Ssh | Backend::Slurm => deployment::open(plan, folder, remote::open),
    }
}

/// Solves. Under `--on-loss drop`, the plan becomes that of the survivors for as long as nodes are
/// lost.
pub fn solve(network: &mut dyn Network, plan: &mut Plan) -> RunOutcome {
    let members = plan.nodes();
    let mut warnings = Vec::new();
    // By their ends' ids, which stay from one attempt to the next.
    let mut links_down = Vec::new();
    let mut departed = None;
    loop {
        let mut outcome = network.solve(plan);
        warnings.append(&mut outcome.warnings);
        if let Some(Halt::Lost(why, losses)) = &mut outcome.halt
            && plan.launch.on_loss == OnLoss::Drop
        {
            // Those whom a later attempt sends away are the minority.
            losses.departed = *departed.get_or_insert(losses.departed);
            let in_plan = |&(from, to): &(usize, usize)| plan.node_of(from).zip(plan.node_of(to));
            losses.earlier_links = links_down.iter().filter_map(in_plan).collect();
            let links = losses.links.iter();
            links_down.extend(links.map(|&(from, to)| (plan.id(from), plan.id(to))));
            match plan.after_losses(losses, members) {
                Ok(next) => {
                    let warning = going_on(plan, &next, why);
                    terminal::note(format!("warning: {warning}"));
                    warnings.push(warning);
                    *plan = next;
                    continue;
                }
                Err(error) => *why = format!("{error:#}. The cause: {why}"),
            }
        }
        outcome.warnings = warnings;
        return outcome;
    }
}

fn going_on(earlier: &Plan, plan: &Plan, why: &str) -> String {
    let lost = plan.history.lost[earlier.history.lost.len()..].iter();
    let names: Vec<String> = lost.map(|name| quote(name)).collect();
    let what = match names.is_empty() {
        true => "the links that are down".into(),
        false => names.join(", "),
    };
    // Any further lines quote a log.
    let why = why.lines().next().unwrap_or_default();
    format!("going on without {what}: {why}")
}
