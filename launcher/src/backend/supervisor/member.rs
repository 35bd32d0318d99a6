//! What the supervisor knows of one node, and the order that it sends to that node.

use qdpj_core::method::WarmStart;
use qdpj_node::engine::sealed;
use qdpj_proto::v1::{Command, Order, Outcome};
use tokio::sync::watch;
use tokio::task::JoinSet;

use crate::plan::Plan;
use crate::settings::Backend;

/// A placeholder for the `listen` key in an order. The node already listens, and ignores it.
const ANYWHERE: &str = "127.0.0.1:0";

/// How far a node's process has come.
#[derive(PartialEq)]
pub enum Life {
    /// The node has yet to be started, or to be started again.
    Stopped,
    /// The site has started the node, but its control call is not open yet.
    Starting,
    /// The control call has been opened.
    Attached,
    /// The node is lost for good, for this reason.
    Lost(String),
}

pub struct Member {
    pub name: String,
    pub life: Life,
    pub restarts: u32,
    /// The address at which its neighbours reach it.
    pub address: Option<String>,
    /// The newest command for the node, which its control call sends.
    pub commands: watch::Sender<Option<Command>>,
    /// The control call's task, which ends when this is dropped.
    pub call: JoinSet<()>,
    /// The revision of the node's data in the bundle from which it starts.
    first_revision: u32,
    /// The revision of its data that the running node is known to hold.
    held_revision: u32,
    /// The node's outcome of the present solve, once it has sent one.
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

    /// Why the node is lost for good, if it is.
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

    /// Notes that a new process of this node listens at `address`.
    pub fn begin_life(&mut self, address: String) {
        self.address = Some(address);
        // The new process knows only its bundle, and must not get the old process's command.
        self.held_revision = self.first_revision;
        self.commands.send_replace(None);
    }

    pub fn take_outcome(&mut self, plan: &Plan, node: usize, outcome: Outcome, warm_start: &[u8]) {
        // An outcome proves that the node has received this solve's data.
        self.held_revision = plan.history.members[node].revision;
        self.outcome = Some(outcome);
        // A solve without an answer sends no warm start, and empty bytes decode to `None`.
        self.warm_start = sealed::decode(warm_start).ok();
    }

    /// The order that begins the plan's solve. A network's first solve needs none.
    pub fn order(&self, plan: &Plan, node: usize) -> Option<Order> {
        let history = &plan.history;
        if history.order == 0 {
            return None;
        }
        let bundle = plan.bundle(node, ANYWHERE, None);
        // The cost may be large, so it is sent only if the node does not hold it yet.
        let files = match self.held_revision == history.members[node].revision {
            true => bundle.to_files_without_cost(),
            // Only a local process can see the files of its cost program where they are.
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
