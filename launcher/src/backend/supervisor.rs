//! Starts real nodes on some site, tells them each other's addresses, starts again those that are
//! killed, and collects their results. It takes no part in the mathematics.

use std::rc::Rc;
use std::time::Duration;

use anyhow::{Result, anyhow, bail};
use qdpj_formats::link::format_duration;
use qdpj_formats::text::quote;
use qdpj_node::net::connect::Connector;
use qdpj_node::net::socket::ByteCount;
use qdpj_proto::v1::event::Kind;
use qdpj_proto::v1::{Command, Failure, Outcome};
use tokio::sync::{mpsc, watch};
use tokio::task::{AbortHandle, JoinSet};

use super::control::ControlCall;
use super::site::{Context, NodeEvent, Route, Site};
use super::{Halt, NodeFiles, RunOutcome, Stored};
use crate::deploy::authority::Authority;
use crate::plan::Plan;
use crate::settings::Backend;
use crate::{interrupt, terminal};

const DEFAULT_MAX_RESTARTS: u32 = 10;
/// How long nodes get to save a checkpoint and hand over their results so far.
const STOP_TIMEOUT: Duration = Duration::from_secs(4);
/// How long a start may go without any node coming up, beyond the time-out.
const START_TIMEOUT: Duration = Duration::from_secs(60);
/// The launcher holds a few files open for each node, and some of its own.
const FILES_PER_NODE: u64 = 3;
const OWN_FILES: u64 = 64;
/// How much of a node's log goes into the message of its failure.
const LOG_LINES_SHOWN: usize = 6;

pub fn validate(plan: &Plan) -> Result<()> {
    let needed = FILES_PER_NODE * plan.nodes() as u64 + OWN_FILES;
    let limit = qdpj_node::process::raise_file_limit();
    if needed > limit {
        bail!(
            "{} nodes need {needed} open files, but the limit is {limit}; raise it with `ulimit \
             -n {needed}` (as root, or in /etc/security/limits.conf), or use --on sim",
            plan.nodes()
        );
    }
    Ok(())
}

#[derive(Default)]
struct NodeState {
    /// Where its neighbours reach it.
    address: Option<String>,
    commands: watch::Sender<Option<Command>>,
    call: Option<AbortHandle>,
    is_attached: bool,
    restarts: u32,
    outcome: Option<Outcome>,
}

impl NodeState {
    fn owes_outcome(&self) -> bool {
        self.is_attached && self.outcome.is_none()
    }
}

struct Supervisor<'a> {
    context: Context<'a>,
    events: mpsc::UnboundedReceiver<(usize, NodeEvent)>,
    connector: Connector,
    control_bytes: ByteCount,
    nodes: Vec<NodeState>,
    calls: JoinSet<()>,
    /// Whether all nodes have come up, and have been told their neighbours' addresses.
    has_begun: bool,
    progress: terminal::Progress,
    warnings: Vec<String>,
}

pub fn solve<'a, S: Site, T>(
    plan: &'a Plan,
    folder: &'a dyn NodeFiles,
    open: impl AsyncFnOnce(Context<'a>) -> Result<S>,
    store: impl FnOnce(RunOutcome) -> Stored<T>,
) -> Stored<T> {
    let runtime = match tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()
    {
        Ok(runtime) => runtime,
        Err(error) => return store(unstarted(plan, error.into())),
    };
    runtime.block_on(async {
        match supervise(plan, folder, open).await {
            Ok((site, run_outcome)) => {
                let stored = store(run_outcome);
                site.close(stored.is_final).await;
                stored
            }
            Err(error) => store(unstarted(plan, error)),
        }
    })
}

fn unstarted(plan: &Plan, error: anyhow::Error) -> RunOutcome {
    let halt = if interrupt::is_raised() {
        Halt::Interrupted
    } else {
        Halt::failed(&error)
    };
    RunOutcome {
        nodes: vec![None; plan.nodes()],
        halt: Some(halt),
        control_bytes: Some(0),
        ..RunOutcome::default()
    }
}

async fn supervise<'a, S: Site>(
    plan: &'a Plan,
    folder: &'a dyn NodeFiles,
    open: impl AsyncFnOnce(Context<'a>) -> Result<S>,
) -> Result<(S, RunOutcome)> {
    let mut supervisor = Supervisor::new(plan, folder)?;
    let mut site = tokio::select! {
        site = open(supervisor.context.clone()) => site?,
        () = interrupt::raised() => bail!("interrupted"),
    };
    let halt = tokio::select! {
        ended = supervisor.run(&mut site) => ended.err().map(|error| Halt::failed(&error)),
        () = interrupt::raised() => Some(Halt::Interrupted),
    };
    if halt.is_some() && supervisor.has_begun {
        let _ = tokio::time::timeout(STOP_TIMEOUT, supervisor.collect_partial_outcomes()).await;
    }
    // The calls are dropped only after local nodes have gone, so that closing them sends
    // nothing uncounted.
    site.stop().await;
    let run_outcome = RunOutcome {
        nodes: supervisor
            .nodes
            .into_iter()
            .map(|state| state.outcome)
            .collect(),
        halt,
        control_bytes: Some(supervisor.control_bytes.take()),
        warnings: supervisor.warnings,
        ..RunOutcome::default()
    };
    Ok((site, run_outcome))
}

impl<'a> Supervisor<'a> {
    fn new(plan: &'a Plan, folder: &'a dyn NodeFiles) -> Result<Self> {
        // Local processes talk on loopback alone, which needs no TLS.
        let authority = match plan.launch.on {
            Backend::Processes => None,
            _ => Authority::unless_insecure(plan)?.map(Rc::new),
        };
        let credentials = authority.as_deref().map(Authority::for_launcher);
        let connector = Connector {
            credentials: credentials.transpose()?,
            timeout: plan.timeout(),
        };
        let (sender, events) = mpsc::unbounded_channel();
        Ok(Self {
            context: Context {
                plan,
                folder,
                authority,
                events: sender,
            },
            events,
            connector,
            control_bytes: ByteCount::default(),
            nodes: (0..plan.nodes()).map(|_| NodeState::default()).collect(),
            calls: JoinSet::new(),
            has_begun: false,
            progress: terminal::Progress::start(format!("starting {} nodes", plan.nodes())),
            warnings: Vec::new(),
        })
    }

    async fn run(&mut self, site: &mut impl Site) -> Result<()> {
        for node in 0..self.nodes.len() {
            site.start(node)?;
            tokio::task::yield_now().await;
        }
        while self.nodes.iter().any(|state| state.outcome.is_none()) {
            let (node, event) = self.next_event(site).await?;
            self.handle(node, event, site)?;
            if !self.has_begun && self.nodes.iter().all(|state| state.is_attached) {
                self.has_begun = true;
                self.instruct_all(false);
            }
        }
        Ok(())
    }

    /// A long silence is a failure only while some node has yet to come up.
    async fn next_event(&mut self, site: &impl Site) -> Result<(usize, NodeEvent)> {
        let timeout = self.context.plan.timeout() + START_TIMEOUT;
        loop {
            if let Ok(event) = tokio::time::timeout(timeout, self.events.recv()).await {
                return event.ok_or_else(|| anyhow!("lost track of the nodes"));
            }
            if let Some(node) = self.nodes.iter().position(|state| !state.is_attached) {
                let time = format_duration(timeout);
                let problem = format!("did not come up within {time}; check its machine's load");
                return Err(self.blame(node, site, &problem));
            }
        }
    }

    fn handle(&mut self, node: usize, event: NodeEvent, site: &mut impl Site) -> Result<()> {
        match event {
            NodeEvent::Listening { control, link } => self.attach(node, control, link),
            NodeEvent::Attached => self.nodes[node].is_attached = true,
            NodeEvent::Unreachable(problem) => return Err(self.blame(node, site, &problem)),
            NodeEvent::Ended { how, was_killed } => self.restart(node, &how, was_killed, site)?,
            NodeEvent::Reported(report) => self.handle_report(node, report, site)?,
        }
        Ok(())
    }

    fn handle_report(&mut self, node: usize, report: Kind, site: &impl Site) -> Result<()> {
        let plan = self.context.plan;
        let name = plan.name(node);
        match report {
            Kind::Outcome(outcome) => self.nodes[node].outcome = Some(*outcome),
            Kind::Progress(progress) => {
                let bytes = terminal::bytes(progress.payload_bytes as f64);
                let record = progress.record.unwrap_or_default();
                self.progress
                    .show(&record, &format!("{bytes} sent by {name}"));
            }
            Kind::Warning(warning) => {
                let warning = format!("node {}: {warning}", quote(name));
                self.progress.note(format!("warning: {warning}"));
                self.warnings.push(warning);
            }
            Kind::Failure(Failure { message, peer, .. }) => {
                let peer = (0..plan.nodes()).find(|&other| plan.name(other) == peer);
                let log = peer.map(|peer| self.log_tail(peer)).unwrap_or_default();
                bail!("node {}{}: {message}{log}", quote(name), site.locate(node));
            }
        }
        Ok(())
    }

    /// Starts a node that has ended again, unless it is lost for good.
    fn restart(
        &mut self,
        node: usize,
        how: &str,
        was_killed: bool,
        site: &mut impl Site,
    ) -> Result<()> {
        let plan = self.context.plan;
        let state = &mut self.nodes[node];
        if let Some(call) = state.call.take() {
            call.abort();
        }
        state.is_attached = false;
        if !was_killed {
            return Err(self.blame(node, site, &format!("is lost ({how})")));
        }
        if state.restarts >= plan.launch.max_restarts.unwrap_or(DEFAULT_MAX_RESTARTS) {
            let problem = format!("is lost ({how}) after {} restarts", state.restarts);
            return Err(self.blame(node, site, &problem));
        }
        state.restarts += 1;
        let name = quote(plan.name(node));
        self.progress
            .note(format!("node {name} ended ({how}); starting it again"));
        site.start(node)
    }

    fn attach(&mut self, node: usize, control: Route, link: String) {
        let plan = self.context.plan;
        let state = &mut self.nodes[node];
        let call = ControlCall {
            node,
            name: plan.name(node).into(),
            route: control,
            run: plan.run.clone(),
            connector: self.connector.clone(),
            count: self.control_bytes.clone(),
            commands: state.commands.subscribe(),
            events: self.context.events.clone(),
        };
        state.address = Some(link);
        state.call = Some(self.calls.spawn(call.run()));
        // A node that was started again may have a new address, which those that dial it need.
        if self.has_begun {
            for &from in plan.problem.graph.incoming(node) {
                self.instruct(from, false);
            }
        }
    }

    fn instruct(&self, node: usize, wants_outcome: bool) {
        let plan = self.context.plan;
        let mut command = Command {
            wants_progress: node == 0,
            wants_outcome,
            ..Command::default()
        };
        for &to in plan.problem.graph.outgoing(node) {
            if let Some(address) = &self.nodes[to].address {
                command
                    .addresses
                    .insert(plan.name(to).into(), address.clone());
            }
        }
        self.nodes[node].commands.send_replace(Some(command));
    }

    fn instruct_all(&self, wants_outcome: bool) {
        for node in 0..self.nodes.len() {
            self.instruct(node, wants_outcome);
        }
    }

    /// Asks all nodes for a checkpoint and for their results so far.
    async fn collect_partial_outcomes(&mut self) {
        self.instruct_all(true);
        while self.nodes.iter().any(NodeState::owes_outcome)
            && let Some((node, event)) = self.events.recv().await
        {
            let state = &mut self.nodes[node];
            match event {
                NodeEvent::Reported(Kind::Outcome(outcome)) => state.outcome = Some(*outcome),
                NodeEvent::Ended { .. } | NodeEvent::Unreachable(_) => state.is_attached = false,
                _ => {}
            }
        }
    }

    fn blame(&self, node: usize, site: &impl Site, problem: &str) -> anyhow::Error {
        let name = quote(self.context.plan.name(node));
        let place = site.locate(node);
        anyhow!("node {name}{place} {problem}{}", self.log_tail(node))
    }

    fn log_tail(&self, node: usize) -> String {
        let name = self.context.plan.name(node);
        let log = std::fs::read(self.context.folder.log_path(name)).unwrap_or_default();
        let log = String::from_utf8_lossy(&log);
        let lines: Vec<&str> = log.lines().collect();
        if lines.is_empty() {
            return String::new();
        }
        let tail = lines[lines.len().saturating_sub(LOG_LINES_SHOWN)..].join("\n  ");
        format!("\nThe log of {} ends:\n  {tail}", quote(name))
    }
}
