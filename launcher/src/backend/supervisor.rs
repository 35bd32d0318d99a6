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

use super::watch::Watch;
use super::{Backend, Halt, Harvest, Stored};
use crate::deploy::authority::Authority;
use crate::plan::Plan;
use crate::record::RunFolder;
use crate::{interrupt, terminal};

const DEFAULT_MAX_RESTARTS: u32 = 10;
/// How long nodes get to save a checkpoint and hand over their results so far.
const LAST_WORDS: Duration = Duration::from_secs(4);
/// How long a start may go without any node coming up, beyond the time-out.
const START_PATIENCE: Duration = Duration::from_secs(60);

/// What a site or a control call has to tell.
pub enum News {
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
    Event(Kind),
}

/// What a site needs in order to run nodes.
#[derive(Clone)]
pub struct Context<'a> {
    pub plan: &'a Plan,
    pub folder: &'a RunFolder,
    pub authority: Option<Rc<Authority>>,
    pub news: mpsc::UnboundedSender<(usize, News)>,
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
struct Member {
    address: Option<String>,
    commands: watch::Sender<Option<Command>>,
    watch: Option<AbortHandle>,
    is_attached: bool,
    restarts: u32,
    outcome: Option<Outcome>,
}

struct Supervisor<'a> {
    context: Context<'a>,
    news: mpsc::UnboundedReceiver<(usize, News)>,
    connector: Connector,
    control_bytes: ByteCount,
    members: Vec<Member>,
    watches: JoinSet<()>,
    has_begun: bool,
    progress: terminal::Progress,
    warnings: Vec<String>,
}

pub fn solve<'a, S: Site>(
    plan: &'a Plan,
    folder: &'a RunFolder,
    open: impl AsyncFnOnce(Context<'a>) -> Result<S>,
    store: impl FnOnce(Harvest) -> Stored,
) -> Stored {
    let runtime = match tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()
    {
        Ok(runtime) => runtime,
        Err(error) => return store(unstarted(plan, error.into())),
    };
    runtime.block_on(async {
        match supervise(plan, folder, open).await {
            Ok((site, harvest)) => {
                let stored = store(harvest);
                site.close(stored.is_final).await;
                stored
            }
            Err(error) => store(unstarted(plan, error)),
        }
    })
}

fn unstarted(plan: &Plan, error: anyhow::Error) -> Harvest {
    let halt = if interrupt::is_raised() {
        Halt::Interrupted
    } else {
        Halt::Failed(format!("{error:#}"))
    };
    Harvest {
        outcomes: vec![None; plan.nodes()],
        halt: Some(halt),
        control_bytes: Some(0),
        ..Harvest::default()
    }
}

async fn supervise<'a, S: Site>(
    plan: &'a Plan,
    folder: &'a RunFolder,
    open: impl AsyncFnOnce(Context<'a>) -> Result<S>,
) -> Result<(S, Harvest)> {
    let is_secure = plan.options.on != Backend::Processes && !plan.options.nodes.insecure;
    let authority = is_secure
        .then(|| Authority::new(&plan.run))
        .transpose()?
        .map(Rc::new);
    let (teller, news) = mpsc::unbounded_channel();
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
            news: teller,
        },
        news,
        control_bytes: ByteCount::default(),
        members: (0..plan.nodes()).map(|_| Member::default()).collect(),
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
        let _ = tokio::time::timeout(LAST_WORDS, supervisor.collect_last_words()).await;
    }
    // The calls are dropped only after local nodes have gone, so that closing them sends nothing uncounted.
    site.stop().await;
    let harvest = Harvest {
        outcomes: supervisor
            .members
            .into_iter()
            .map(|member| member.outcome)
            .collect(),
        halt,
        control_bytes: Some(supervisor.control_bytes.take()),
        warnings: supervisor.warnings,
        ..Harvest::default()
    };
    Ok((site, harvest))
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
            let patience = plan.timeout() + START_PATIENCE;
            let next = match tokio::time::timeout(patience, self.news.recv()).await {
                Ok(next) => next,
                Err(_) => match self.members.iter().position(|member| !member.is_attached) {
                    Some(node) => {
                        return Err(self.blame(
                            node,
                            site,
                            &format!(
                                "did not come up within {}; check its machine's load",
                                format_duration(patience)
                            ),
                        ));
                    }
                    None => continue,
                },
            };
            let (node, news) = next.ok_or_else(|| anyhow!("lost track of the nodes"))?;
            let standing = |member: &Member| {
                (
                    usize::from(member.is_attached),
                    usize::from(member.outcome.is_some()),
                )
            };
            let before = standing(&self.members[node]);
            self.take(node, news, site)?;
            let after = standing(&self.members[node]);
            (attached, finished) = (attached + after.0 - before.0, finished + after.1 - before.1);
            if attached == plan.nodes() && !std::mem::replace(&mut self.has_begun, true) {
                (0..plan.nodes()).for_each(|node| self.instruct(node, false));
            }
        }
        Ok(())
    }

    fn take(&mut self, node: usize, news: News, site: &mut impl Site) -> Result<()> {
        let plan = self.context.plan;
        match news {
            News::Listening { control, link } => self.attach(node, control, link),
            News::Attached => self.members[node].is_attached = true,
            News::Unreachable(problem) => return Err(self.blame(node, site, &problem)),
            News::Ended { how, was_killed } => {
                let member = &mut self.members[node];
                member.watch.take().inspect(|watch| watch.abort());
                member.is_attached = false;
                if !was_killed
                    || member.restarts >= plan.options.max_restarts.unwrap_or(DEFAULT_MAX_RESTARTS)
                {
                    let restarts = if was_killed {
                        format!(" after {} restarts", member.restarts)
                    } else {
                        String::new()
                    };
                    return Err(self.blame(node, site, &format!("is lost ({how}){restarts}")));
                }
                member.restarts += 1;
                self.progress.note(format!(
                    "node {} ended ({how}); starting it again",
                    quote(plan.name(node))
                ));
                site.start(node)?;
            }
            News::Event(Kind::Outcome(outcome)) => self.members[node].outcome = Some(*outcome),
            News::Event(Kind::Progress(progress)) => {
                let sent = format!(
                    "{} sent by {}",
                    terminal::bytes(progress.payload_bytes as f64),
                    plan.name(node)
                );
                self.progress
                    .show(&progress.record.unwrap_or_default(), &sent);
            }
            News::Event(Kind::Warning(warning)) => {
                self.warnings
                    .push(format!("node {}: {warning}", quote(plan.name(node))));
                self.progress.note(format!(
                    "warning: node {}: {warning}",
                    quote(plan.name(node))
                ));
            }
            News::Event(Kind::Failure(Failure { message, peer })) => {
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
        let (plan, member) = (self.context.plan, &mut self.members[node]);
        let watch = Watch {
            node,
            name: plan.name(node).into(),
            address: control,
            run: plan.run.clone(),
            connector: self.connector.clone(),
            count: self.control_bytes.clone(),
            commands: member.commands.subscribe(),
            news: self.context.news.clone(),
        };
        (member.address, member.watch) = (Some(link), Some(self.watches.spawn(watch.run())));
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
            |&to: &usize| Some((plan.name(to).to_string(), self.members[to].address.clone()?));
        let addresses = plan
            .problem
            .graph
            .outgoing(node)
            .iter()
            .filter_map(address)
            .collect();
        self.members[node].commands.send_replace(Some(Command {
            addresses,
            wants_progress: node == 0,
            wants_outcome,
        }));
    }

    /// Asks all nodes for a checkpoint and for their results so far.
    async fn collect_last_words(&mut self) {
        (0..self.members.len()).for_each(|node| self.instruct(node, true));
        while self
            .members
            .iter()
            .any(|member| member.is_attached && member.outcome.is_none())
        {
            match self.news.recv().await {
                Some((node, News::Event(Kind::Outcome(outcome)))) => {
                    self.members[node].outcome = Some(*outcome)
                }
                Some((node, News::Ended { .. } | News::Unreachable(_))) => {
                    self.members[node].is_attached = false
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
        let log = std::fs::read(self.context.folder.log(name)).unwrap_or_default();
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
