//! What the supervisor knows of one node, and what it tells it.

use qdpj_core::method::WarmStart;
use qdpj_node::engine::sealed;
use qdpj_proto::v1::{Command, Order, Outcome};
use tokio::sync::watch;
use tokio::task::JoinSet;

use crate::plan::Plan;
use crate::settings::Backend;

/// The `listen` in an order, which its node does not heed.
const ANYWHERE: &str = "127.0.0.1:0";

#[derive(PartialEq)]
pub enum Life {
    /// It has yet to be started, or started again.
    Stopped,
    Starting,
    /// The control call has been open.
    Attached,
    /// For good, and why.
    Lost(String),
}

pub struct Member {
    pub name: String,
    pub life: Life,
    pub restarts: u32,
    /// Where its neighbours reach it.
    pub address: Option<String>,
    pub commands: watch::Sender<Option<Command>>,
    /// The control call's task, which ends when this is dropped.
    pub call: JoinSet<()>,
    /// The revisions of its data that it was first started with, and that it is known to hold.
    first_revision: u32,
    held_revision: u32,
    /// Of the present solve.
    pub outcome: Option<Outcome>,
    pub warm_start: Option<WarmStart>,
}

impl Member {
    pub fn new(plan: &Plan, node: usize) -> Self {
        let revision = plan.history.members[node].revision;
        Self {
            name: plan.name(node).into(),
            life: Life::Stopped,
            restarts: 0,
            address: None,
            commands: watch::Sender::new(None),
            call: JoinSet::new(),
            first_revision: revision,
            held_revision: revision,
            outcome: None,
            warm_start: None,
        }
    }

    /// Why it is lost for good, if it is.
    pub fn loss(&self) -> Option<&str> {
        match &self.life {
            Life::Lost(why) => Some(why),
            _ => None,
        }
    }

    pub fn is_coming_up(&self) -> bool {
        matches!(self.life, Life::Stopped | Life::Starting)
    }

    pub fn owes_outcome(&self) -> bool {
        self.life == Life::Attached && self.outcome.is_none()
    }

    /// A new process knows only its bundle, and must not be told what was meant for the old.
    pub fn begin_life(&mut self, address: String) {
        self.address = Some(address);
        self.held_revision = self.first_revision;
        self.commands.send_replace(None);
    }

    pub fn take_outcome(&mut self, plan: &Plan, node: usize, outcome: Outcome, warm_start: &[u8]) {
        self.held_revision = plan.history.members[node].revision;
        self.outcome = Some(outcome);
        self.warm_start = sealed::decode(warm_start).ok();
    }

    /// The order for a plan's solve. It has the node's data only if that is new to the node.
    pub fn order(&self, plan: &Plan, node: usize) -> Option<Order> {
        let history = &plan.history;
        if history.order == 0 {
            return None;
        }
        let bundle = plan.bundle(node, ANYWHERE, None);
        let files = match self.held_revision == history.members[node].revision {
            true => bundle.to_files_without_cost(),
            false => bundle.to_files(plan.launch.on != Backend::Processes),
        };
        let files = files.0.into_iter();
        let warm_start = history.warm_start(node).map(|start| sealed::encode(&start));
        Some(Order {
            solve: history.order,
            files: files
                .map(|(name, content)| (name, content.into()))
                .collect(),
            warm_start: warm_start.unwrap_or_default().into(),
        })
    }
}
