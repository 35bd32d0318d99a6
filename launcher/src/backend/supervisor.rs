//! Starts real nodes on some site, tells them each other's addresses, starts again those that are
//! killed, and collects their results. It takes no part in the mathematics.

use std::rc::Rc;
use std::time::Duration;

use anyhow::{Result, anyhow, bail};
use qdpj_formats::bundle::Credentials;
use qdpj_formats::link::format_duration;
use qdpj_formats::text::quote;
use qdpj_node::net::connect::Connector;
use qdpj_node::net::socket::ByteCount;
use qdpj_proto::v1::event::Kind;
use qdpj_proto::v1::{Command, Failure, Outcome};
use tokio::sync::{mpsc, watch};
use tokio::task::{AbortHandle, JoinSet};

use super::control::ControlCall;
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

/// What a site or a control call has to tell.
pub enum NodeEvent {
    /// A node listens: where the launcher reaches it, and where its neighbours do.
    Listening {
        control: String,
        link: String,
    },
    /// Its process has ended, and how. One that chose to would only do so again.
    Ended {
        how: String,
        was_killed: bool,
    },
    Attached,
    Unreachable(String),
    Reported(Kind),
}

/// What a site needs in order to run nodes.
#[derive(Clone)]
pub struct Context<'a> {
    pub plan: &'a Plan,
    pub folder: &'a dyn NodeFiles,
    pub authority: Option<Rc<Authority>>,
    pub events: mpsc::UnboundedSender<(usize, NodeEvent)>,
}

impl Context<'_> {
    pub fn credentials(&self, node: usize) -> Result<Option<Credentials>> {
        self.authority
            .as_ref()
            .map(|authority| authority.for_node(self.plan.name(node)))
            .transpose()
    }
}

/// A place that runs nodes: this machine, Docker, or other machines.
pub trait Site: Sized {
    /// Starts a node, or starts it again.
    fn start(&mut self, node: usize) -> Result<()>;

    /// Where a node runs, as the end of a sentence.
    fn locate(&self, _node: usize) -> String {
        String::new()
    }

    /// Ends the nodes, as far as that leaves their checkpoints within reach.
    async fn stop(&mut self) {}

    /// Ends what is left, and removes what was made for the nodes. Their checkpoints go only if
    /// the results are final.
    async fn close(self, _is_final: bool) {}
}

pub fn validate(plan: &Plan) -> Result<()> {
    let (needed, limit) = (
        3 * plan.nodes() as u64 + 64,
        qdpj_node::process::raise_file_limit(),
    );
    if needed > limit {
        bail!(
            "{} nodes need {needed} open files, but the limit is {limit}; raise it with `ulimit -n {needed}` (as root, or in /etc/security/limits.conf), or use --on sim",
            plan.nodes()
        );
    }
    Ok(())
}

#[derive(Default)]
struct NodeState {
    address: Option<String>,
    commands: watch::Sender<Option<Command>>,
    watch: Option<AbortHandle>,
    is_attached: bool,
    restarts: u32,
    outcome: Option<Outcome>,
}

struct Supervisor<'a> {
    context: Context<'a>,
    events: mpsc::UnboundedReceiver<(usize, NodeEvent)>,
    connector: Connector,
    control_bytes: ByteCount,
    nodes: Vec<NodeState>,
    watches: JoinSet<()>,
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
        Halt::Failed(format!("{error:#}"))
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
    let is_secure = plan.launch.on != Backend::Processes && !plan.launch.nodes.insecure;
    let authority = is_secure
        .then(|| Authority::new(&plan.run))
        .transpose()?
        .map(Rc::new);
    let (sender, events) = mpsc::unbounded_channel();
    let mut supervisor = Supervisor {
        connector: Connector {
            credentials: authority
                .as_deref()
                .map(Authority::for_launcher)
                .transpose()?,
            timeout: plan.timeout(),
        },
        context: Context {
            plan,
            folder,
            authority,
            events: sender,
        },
        events,
        control_bytes: ByteCount::default(),
        nodes: (0..plan.nodes()).map(|_| NodeState::default()).collect(),
        watches: JoinSet::new(),
        has_begun: false,
        progress: terminal::Progress::start(format!("starting {} nodes", plan.nodes())),
        warnings: Vec::new(),
    };
    let mut site = tokio::select! {
        site = open(supervisor.context.clone()) => site?,
        () = interrupt::raised() => bail!("interrupted"),
    };
    let halt = tokio::select! {
        ended = supervisor.run(&mut site) => ended.err().map(|error| Halt::Failed(format!("{error:#}"))),
        () = interrupt::raised() => Some(Halt::Interrupted),
    };
    if halt.is_some() && supervisor.has_begun {
        let _ = tokio::time::timeout(STOP_TIMEOUT, supervisor.collect_partial_outcomes()).await;
    }
    // The calls are dropped only after local nodes have gone, so that closing them sends nothing uncounted.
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

impl Supervisor<'_> {
    async fn run(&mut self, site: &mut impl Site) -> Result<()> {
        let plan = self.context.plan;
        for node in 0..plan.nodes() {
            site.start(node)?;
            tokio::task::yield_now().await;
        }
        let (mut attached, mut finished) = (0, 0);
        while finished < plan.nodes() {
            let timeout = plan.timeout() + START_TIMEOUT;
            let next = match tokio::time::timeout(timeout, self.events.recv()).await {
                Ok(next) => next,
                Err(_) => match self.nodes.iter().position(|state| !state.is_attached) {
                    Some(node) => {
                        return Err(self.blame(
                            node,
                            site,
                            &format!(
                                "did not come up within {}; check its machine's load",
                                format_duration(timeout)
                            ),
                        ));
                    }
                    None => continue,
                },
            };
            let (node, events) = next.ok_or_else(|| anyhow!("lost track of the nodes"))?;
            let standing = |state: &NodeState| {
                (
                    usize::from(state.is_attached),
                    usize::from(state.outcome.is_some()),
                )
            };
            let before = standing(&self.nodes[node]);
            self.take(node, events, site)?;
            let after = standing(&self.nodes[node]);
            (attached, finished) = (attached + after.0 - before.0, finished + after.1 - before.1);
            if attached == plan.nodes() && !std::mem::replace(&mut self.has_begun, true) {
                (0..plan.nodes()).for_each(|node| self.instruct(node, false));
            }
        }
        Ok(())
    }

    fn take(&mut self, node: usize, events: NodeEvent, site: &mut impl Site) -> Result<()> {
        let plan = self.context.plan;
        match events {
            NodeEvent::Listening { control, link } => self.attach(node, control, link),
            NodeEvent::Attached => self.nodes[node].is_attached = true,
            NodeEvent::Unreachable(problem) => return Err(self.blame(node, site, &problem)),
            NodeEvent::Ended { how, was_killed } => {
                let state = &mut self.nodes[node];
                state.watch.take().inspect(|watch| watch.abort());
                state.is_attached = false;
                if !was_killed
                    || state.restarts >= plan.launch.max_restarts.unwrap_or(DEFAULT_MAX_RESTARTS)
                {
                    let restarts = if was_killed {
                        format!(" after {} restarts", state.restarts)
                    } else {
                        String::new()
                    };
                    return Err(self.blame(node, site, &format!("is lost ({how}){restarts}")));
                }
                state.restarts += 1;
                self.progress.note(format!(
                    "node {} ended ({how}); starting it again",
                    quote(plan.name(node))
                ));
                site.start(node)?;
            }
            NodeEvent::Reported(Kind::Outcome(outcome)) => {
                self.nodes[node].outcome = Some(*outcome)
            }
            NodeEvent::Reported(Kind::Progress(progress)) => {
                let sent = format!(
                    "{} sent by {}",
                    terminal::bytes(progress.payload_bytes as f64),
                    plan.name(node)
                );
                self.progress
                    .show(&progress.record.unwrap_or_default(), &sent);
            }
            NodeEvent::Reported(Kind::Warning(warning)) => {
                self.warnings
                    .push(format!("node {}: {warning}", quote(plan.name(node))));
                self.progress.note(format!(
                    "warning: node {}: {warning}",
                    quote(plan.name(node))
                ));
            }
            NodeEvent::Reported(Kind::Failure(Failure { message, peer })) => {
                let log = (0..plan.nodes())
                    .find(|&other| plan.name(other) == peer)
                    .map(|peer| self.log_tail(peer));
                bail!(
                    "node {}{}: {message}{}",
                    quote(plan.name(node)),
                    site.locate(node),
                    log.unwrap_or_default()
                );
            }
        }
        Ok(())
    }

    fn attach(&mut self, node: usize, control: String, link: String) {
        let (plan, state) = (self.context.plan, &mut self.nodes[node]);
        let watch = ControlCall {
            node,
            name: plan.name(node).into(),
            address: control,
            run: plan.run.clone(),
            connector: self.connector.clone(),
            count: self.control_bytes.clone(),
            commands: state.commands.subscribe(),
            events: self.context.events.clone(),
        };
        (state.address, state.watch) = (Some(link), Some(self.watches.spawn(watch.run())));
        if self.has_begun {
            plan.problem
                .graph
                .incoming(node)
                .iter()
                .for_each(|&from| self.instruct(from, false));
        }
    }

    fn instruct(&self, node: usize, wants_outcome: bool) {
        let plan = self.context.plan;
        let address =
            |&to: &usize| Some((plan.name(to).to_string(), self.nodes[to].address.clone()?));
        let addresses = plan
            .problem
            .graph
            .outgoing(node)
            .iter()
            .filter_map(address)
            .collect();
        self.nodes[node].commands.send_replace(Some(Command {
            addresses,
            wants_progress: node == 0,
            wants_outcome,
        }));
    }

    /// Asks all nodes for a checkpoint and for their results so far.
    async fn collect_partial_outcomes(&mut self) {
        (0..self.nodes.len()).for_each(|node| self.instruct(node, true));
        while self
            .nodes
            .iter()
            .any(|state| state.is_attached && state.outcome.is_none())
        {
            match self.events.recv().await {
                Some((node, NodeEvent::Reported(Kind::Outcome(outcome)))) => {
                    self.nodes[node].outcome = Some(*outcome)
                }
                Some((node, NodeEvent::Ended { .. } | NodeEvent::Unreachable(_))) => {
                    self.nodes[node].is_attached = false
                }
                Some(_) => {}
                None => return,
            }
        }
    }

    fn blame(&self, node: usize, site: &impl Site, problem: &str) -> anyhow::Error {
        anyhow!(
            "node {}{} {problem}{}",
            quote(self.context.plan.name(node)),
            site.locate(node),
            self.log_tail(node)
        )
    }

    fn log_tail(&self, node: usize) -> String {
        let name = self.context.plan.name(node);
        let log = std::fs::read(self.context.folder.log_path(name)).unwrap_or_default();
        let log = String::from_utf8_lossy(&log);
        let lines: Vec<&str> = log.lines().collect();
        if lines.is_empty() {
            String::new()
        } else {
            format!(
                "\nThe log of {} ends:\n  {}",
                quote(name),
                lines[lines.len().saturating_sub(6)..].join("\n  ")
            )
        }
    }
}
