//! A problem that is ready to start: from it comes each node's bundle.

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

/// Beyond this diameter, averaging takes so many rounds that the user should know of the tree.
const SLOW_DIAMETER: usize = 20;
/// A shorter time-out would take any busy neighbour for a lost one.
const LEAST_TIMEOUT: Duration = Duration::from_millis(100);
/// Short enough for host names, which are made from it.
const PUBLIC_NAME_LENGTH: usize = 16;
const PORTS: usize = 1 << 16;

pub struct Plan {
    pub problem: Problem,
    pub launch: LaunchSettings,
    /// The run's name, which strangers cannot guess. Without TLS it is all that keeps them out.
    pub run: String,
    pub diameter: usize,
    /// The central answer, under `--verify`.
    pub reference: Option<Answer>,
    pub history: History,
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
    pub fn new(problem: Problem, launch: LaunchSettings) -> Result<Self> {
        Self::of_run(problem, launch, new_run_name()?)
    }

    pub fn of_run(problem: Problem, launch: LaunchSettings, run: String) -> Result<Self> {
        let history = History::first(problem.nodes.len());
        Self::with_history(problem, launch, run, history)
    }

    pub fn with_history(
        mut problem: Problem,
        mut launch: LaunchSettings,
        run: String,
        history: History,
    ) -> Result<Self> {
        if !launch.method.is_baseline() {
            launch.method = Method::Distributed(problem.settings.method);
        }
        let diameter = problem.graph.diameter();
        let diameter = diameter.context("the graph is not strongly connected")?;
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

    /// The plan of the next solve.
    pub fn after(&self, changed: Changed) -> Result<Self> {
        let history = self.history.next(&self.problem, &changed);
        let (launch, run) = (self.launch.clone(), self.run.clone());
        Self::with_history(changed.problem, launch, run, history)
    }

    /// The plan of the survivors, if they are a majority of so many `members`.
    pub fn after_losses(&self, losses: &Losses, members: usize) -> Result<Self> {
        let mut plan = self.after(Changed {
            problem: losses.apply(&self.problem, members)?,
            revised: BTreeSet::new(),
            returned: BTreeSet::new(),
        })?;
        plan.history.note_losses(&self.problem, &plan.problem);
        Ok(plan)
    }

    pub fn id(&self, node: usize) -> usize {
        self.history.members[node].id
    }

    /// The node with this id, if it is in the problem.
    pub fn node_of(&self, id: usize) -> Option<usize> {
        let mut members = self.history.members.iter();
        members.position(|member| member.id == id)
    }

    /// What stands for the run where others can see it: on command lines, and in certificates.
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

    /// A node's configuration under a launcher, which tells it its neighbours' addresses later.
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
            diameter: (!options.discover).then_some(self.diameter),
            tree: (!options.discover).then(|| self.trees[node].clone()),
            tls,
            is_insecure: options.insecure,
            is_live: self.launch.live || self.launch.on_loss == OnLoss::Drop,
            timeout: self.timeout(),
            wait: self.timeout(),
            checkpoint_interval: options
                .checkpoint_interval
                .unwrap_or(bundle::DEFAULT_CHECKPOINT_INTERVAL),
            reference: self.optimum().map(|optimum| optimum[node].clone()),
            settings: problem.settings.clone(),
            coupling: problem.coupling.clone(),
            data: problem.nodes[node].data.clone(),
        }
    }

    /// A node's configuration with no launcher, given every node's address.
    pub fn standalone_bundle(
        &self,
        node: usize,
        listen: &str,
        addresses: &[String],
        tls: Option<Credentials>,
    ) -> Bundle {
        let mut bundle = Bundle {
            wait: bundle::DEFAULT_WAIT,
            ..self.bundle(node, listen, tls)
        };
        let neighbours = self.problem.graph.outgoing(node);
        for (link, &to) in bundle.outgoing.iter_mut().zip(neighbours) {
            link.address = Some(addresses[to].clone());
        }
        bundle
    }

    /// What a managed node's command line takes besides its configuration.
    pub fn node_arguments(&self, node: usize) -> Vec<String> {
        let log_format = match self.launch.log_format {
            LogFormat::Text => "text",
            LogFormat::Json => "json",
        };
        let mut arguments = vec![format!("--log-format={log_format}")];
        if let Some(first) = self.launch.metrics_port {
            let port = usize::from(first) + self.id(node);
            arguments.push(format!("--metrics=127.0.0.1:{port}"));
        }
        arguments
    }
}

/// The nodes as the central solvers take them.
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
