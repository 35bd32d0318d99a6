//! A [`Plan`] is a problem that is ready to start, with the settings of its run.
//!
//! Making a plan computes what no single node could know from its own data: the graph's diameter,
//! its trees, and under `--verify` the optimum. The plan then gives each node's bundle. A live
//! network has one plan per solve, and `history.rs` holds what passes from each plan to the next.

mod history;

use std::collections::BTreeSet;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};
use qdpj_core::agreement::TreeLinks;
use qdpj_core::central::{self, Answer, Verdict};
use qdpj_core::cost::Terms;
use qdpj_core::matrix::Matrix;
use qdpj_core::problem::Consensus;
use qdpj_formats::bundle::{self, Bundle, Credentials, OutLink};
use qdpj_formats::change::{Changed, Losses};
use qdpj_formats::problem::{Node, Problem};
use qdpj_formats::text::quote;
use qdpj_node::cli::LogFormat;
use ring::rand::SecureRandom;

use crate::digest::digest;
use crate::settings::{LaunchSettings, Method, OnLoss};
pub use history::History;

/// Beyond this diameter, averaging takes so many rounds that a warning suggests the tree protocol.
const SLOW_DIAMETER: usize = 20;
/// A shorter time-out would take any busy neighbour for a lost one.
const LEAST_TIMEOUT: Duration = Duration::from_millis(100);
/// The public name is short, since the host names of containers are made from it.
const PUBLIC_NAME_LENGTH: usize = 16;
const PORTS: usize = 1 << 16;

pub struct Plan {
    pub problem: Problem,
    pub launch: LaunchSettings,
    /// The run's secret name, which is random. Without TLS, it is all that keeps strangers out.
    pub run: String,
    pub diameter: usize,
    /// The answer of the central solve, under `--verify`.
    pub reference: Option<Answer>,
    pub history: History,
    /// Each node's links in the trees of `--consensus tree`.
    trees: Vec<TreeLinks>,
}

fn new_run_name() -> Result<String> {
    let mut bytes = [0; 8];
    ring::rand::SystemRandom::new()
        .fill(&mut bytes)
        .map_err(|_| anyhow!("the system gives no random numbers"))?;
    Ok(format!("{:016x}", u64::from_le_bytes(bytes)))
}

impl Plan {
    /// The first plan of a new run.
    pub fn new(problem: Problem, launch: LaunchSettings) -> Result<Self> {
        Self::of_run(problem, launch, new_run_name()?)
    }

    /// The first plan of a run that has its name already, such as one that is resumed.
    pub fn of_run(problem: Problem, launch: LaunchSettings, run: String) -> Result<Self> {
        let history = History::first(problem.nodes.len());
        Self::with_history(problem, launch, run, history)
    }

    /// The plan of any solve. Under `--verify` this solves centrally, which may take long.
    pub fn with_history(
        mut problem: Problem,
        mut launch: LaunchSettings,
        run: String,
        history: History,
    ) -> Result<Self> {
        // The topology may name the method too. The problem's settings have merged that key with
        // the option.
        if !launch.method.is_baseline() {
            launch.method = Method::Distributed(problem.settings.method);
        }
        let diameter = problem.graph.diameter();
        let diameter = diameter.context("the graph is not strongly connected")?;
        // A node's metrics port is the first port plus its id.
        let first_port = launch.metrics_port.map(usize::from);
        ensure!(
            first_port.is_none_or(|first| first + history.ids_used <= PORTS),
            "--metrics-port leaves no port for each of {} nodes; give a lower one",
            history.ids_used
        );
        let warnings = warnings(&problem, diameter);
        problem.warnings.extend(warnings);
        let reference = launch
            .verify
            .then(|| solve_centrally(&problem))
            .transpose()?;
        Ok(Self {
            trees: TreeLinks::all(&problem.graph),
            problem,
            launch,
            run,
            diameter,
            reference,
            history,
        })
    }

    /// The plan of the solve that follows a change.
    pub fn after(&self, changed: Changed) -> Result<Self> {
        let history = self.history.next(&self.problem, &changed);
        let (launch, run) = (self.launch.clone(), self.run.clone());
        Self::with_history(changed.problem, launch, run, history)
    }

    /// The plan of the survivors. It is refused unless they are a majority of the `members` that
    /// the network had.
    pub fn after_losses(&self, losses: &Losses, members: usize) -> Result<Self> {
        let mut plan = self.after(Changed {
            problem: losses.apply(&self.problem, members)?,
            // A loss changes the members and the graph, but no survivor's data.
            revised: BTreeSet::new(),
            returned: BTreeSet::new(),
        })?;
        plan.history.note_losses(&self.problem, &plan.problem);
        Ok(plan)
    }

    /// The id of the node with this index. An index changes when other nodes join or leave, but an
    /// id does not.
    pub fn id(&self, node: usize) -> usize {
        self.history.members[node].id
    }

    /// The index of the node with this id, if that node is in the problem.
    pub fn node_of(&self, id: usize) -> Option<usize> {
        let mut members = self.history.members.iter();
        members.position(|member| member.id == id)
    }

    /// A digest of the run's secret name. It names the run wherever others can see it: on command
    /// lines, in Docker, and in certificates.
    pub fn public_name(&self) -> String {
        digest(self.run.as_bytes())[..PUBLIC_NAME_LENGTH].into()
    }

    pub fn nodes(&self) -> usize {
        self.problem.nodes.len()
    }

    pub fn name(&self, node: usize) -> &str {
        &self.problem.nodes[node].name
    }

    pub fn timeout(&self) -> Duration {
        let given = self.launch.nodes.timeout;
        given.unwrap_or(bundle::DEFAULT_TIMEOUT).max(LEAST_TIMEOUT)
    }

    /// The optimal point, where it is known.
    pub fn optimum(&self) -> Option<&[Vec<f64>]> {
        let answer = self.reference.as_ref()?;
        (answer.verdict == Verdict::Solved).then_some(&answer.x)
    }

    /// A node's bundle under a launcher. It has no neighbours' addresses, since the launcher sends
    /// those once the nodes listen.
    pub fn bundle(&self, node: usize, listen: &str, tls: Option<Credentials>) -> Bundle {
        let problem = &self.problem;
        let options = &self.launch.nodes;
        let outgoing = problem.graph.outgoing(node).iter().map(|&to| OutLink {
            name: self.name(to).into(),
            address: None,
            model: problem.link(node, to),
        });
        let incoming = problem.graph.incoming(node).iter();
        Bundle {
            run: self.run.clone(),
            name: self.name(node).into(),
            index: node as u64,
            nodes: self.nodes(),
            listen: listen.into(),
            incoming: incoming.map(|&from| self.name(from).into()).collect(),
            outgoing: outgoing.collect(),
            // Under `--discover`, the nodes find these two for themselves.
            diameter: (!options.discover).then_some(self.diameter),
            tree: (!options.discover).then(|| self.trees[node].clone()),
            tls,
            is_insecure: options.insecure,
            // After a loss, the survivors get a new order, which only a live node accepts.
            is_live: self.launch.live || self.launch.on_loss == OnLoss::Drop,
            timeout: self.timeout(),
            wait: self.timeout(),
            checkpoint_interval: options
                .checkpoint_interval
                .unwrap_or(bundle::DEFAULT_CHECKPOINT_INTERVAL),
            // With its own part of the optimum, a node can record its true error in each iteration.
            reference: self.optimum().map(|optimum| optimum[node].clone()),
            settings: problem.settings.clone(),
            coupling: problem.coupling.clone(),
            data: problem.nodes[node].data.clone(),
        }
    }

    /// A node's bundle for a run without a launcher. `addresses` has every node's address.
    pub fn standalone_bundle(
        &self,
        node: usize,
        listen: &str,
        addresses: &[String],
        tls: Option<Credentials>,
    ) -> Bundle {
        let mut bundle = Bundle {
            // Nodes that are started by hand may come up far apart in time.
            wait: bundle::DEFAULT_WAIT,
            ..self.bundle(node, listen, tls)
        };
        let neighbours = self.problem.graph.outgoing(node);
        for (link, &to) in bundle.outgoing.iter_mut().zip(neighbours) {
            link.address = Some(addresses[to].clone());
        }
        bundle
    }

    /// The arguments that a launcher gives a node, besides its bundle.
    pub fn node_arguments(&self, node: usize) -> Vec<String> {
        let log_format = match self.launch.log_format {
            LogFormat::Text => "text",
            LogFormat::Json => "json",
        };
        let mut arguments = vec![format!("--log-format={log_format}")];
        if let Some(first) = self.launch.metrics_port {
            // The port follows the id, so that a node keeps its port when others leave.
            let port = usize::from(first) + self.id(node);
            arguments.push(format!("--metrics=127.0.0.1:{port}"));
        }
        arguments
    }
}

/// Each node's A_i and cost, in the form that the central solvers take.
pub fn matrices_and_terms(problem: &Problem) -> Vec<(&Matrix, &Terms)> {
    let nodes = problem.nodes.iter();
    nodes.map(|node| (&node.data.a, &node.data.terms)).collect()
}

/// The first node whose cost is an outside program, if there is one.
pub fn node_with_program(problem: &Problem) -> Option<&Node> {
    problem
        .nodes
        .iter()
        .find(|node| node.data.program.is_some())
}

fn solve_centrally(problem: &Problem) -> Result<Answer> {
    if let Some(node) = node_with_program(problem) {
        bail!(
            "--verify cannot solve centrally, since the cost of {} is a program; leave the \
             option out",
            quote(&node.name)
        );
    }
    let nodes = matrices_and_terms(problem);
    central::solve(&nodes, &problem.coupling).map_err(|error| anyhow!("--verify: {error}"))
}

/// Warnings about settings that are valid, but probably not what the user wants.
fn warnings(problem: &Problem, diameter: usize) -> Vec<String> {
    let settings = &problem.settings;
    let mut warnings = Vec::new();
    if settings.rho.is_none() && (settings.gamma != 1.0 || settings.tau.is_some()) {
        warnings.push(
            "gamma and tau belong to the paper's iteration, and have no effect unless rho is a \
             number"
                .into(),
        );
    }
    if let Some(tau) = settings.tau {
        // The bound is ρ(N/(2 − γ) − 1)‖A_i‖². One τ serves all nodes, so the largest norm decides.
        let norms = problem.nodes.iter().map(|node| node.data.a.norm_squared());
        let bound = settings.tau_bound(problem.nodes.len(), norms.fold(0.0, f64::max));
        if let Some(bound) = bound.filter(|&bound| tau < bound) {
            warnings.push(format!(
                "tau = {tau} is below the bound of {bound:.6} for convergence, so the iteration \
                 may diverge"
            ));
        }
    }
    if diameter > SLOW_DIAMETER && settings.consensus != Consensus::Tree {
        warnings.push(format!(
            "the graph's diameter is {diameter}, so averaging takes many rounds; --consensus \
             tree gives the same answer much sooner"
        ));
    }
    warnings
}
