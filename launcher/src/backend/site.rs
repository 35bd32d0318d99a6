//! What the supervisor and the places that run nodes know of each other.

use std::rc::Rc;

use anyhow::Result;
use qdpj_proto::v1::Event;
use tokio::io::DuplexStream;
use tokio::sync::mpsc;

use super::NodeFiles;
use crate::deploy::authority::Authority;
use crate::plan::Plan;

/// Carries events to the supervisor, each with its node's id.
#[derive(Clone)]
pub struct EventSender(pub mpsc::UnboundedSender<(usize, NodeEvent)>);

impl EventSender {
    pub fn tell(&self, id: usize, event: NodeEvent) {
        // Sending fails only when the supervisor has gone, and then no event matters.
        let _ = self.0.send((id, event));
    }
}

/// Has an agent join a stream to the node that listens on a host and a port of its machine.
pub type Dials = mpsc::UnboundedSender<(DuplexStream, String, u16)>;

/// How the launcher reaches a node.
#[derive(Clone)]
pub enum Route {
    /// At this address.
    Direct(String),
    /// Through the agent on its machine.
    Tunnel {
        agent: Dials,
        host: String,
        port: u16,
    },
}

impl Route {
    /// For messages.
    pub fn describe(&self) -> String {
        match self {
            Self::Direct(address) => format!("at {address}"),
            Self::Tunnel { port, .. } => format!("on port {port}, from its own machine"),
        }
    }
}

/// What a site or a control call has to tell.
pub enum NodeEvent {
    /// A node listens: where the launcher reaches it, and where its neighbours do.
    Listening { control: Route, link: String },
    /// Its process has ended, and how. One that chose to would only do so again.
    Ended { how: String, was_killed: bool },
    /// The control call is open.
    Attached,
    /// The control call cannot be made, and why.
    Unreachable(String),
    /// What the node itself says.
    Reported(Event),
}

/// What a site needs in order to run nodes.
#[derive(Clone)]
pub struct Context<'a> {
    pub folder: &'a dyn NodeFiles,
    pub authority: Rc<Authority>,
    pub events: EventSender,
}

/// A place that runs nodes: this machine, Docker, or other machines.
pub trait Site: Sized {
    /// Prepares for nodes that join. For the first ones, opening the site has done that.
    async fn make_room(&mut self, _plan: &Plan, _newcomers: &[usize]) -> Result<()> {
        Ok(())
    }

    /// Starts a node, or starts it again.
    fn start(&mut self, plan: &Plan, node: usize) -> Result<()>;

    /// Ends a node for good, and removes what was made for it.
    async fn dismiss(&mut self, id: usize);

    /// Where a node runs, as the end of a sentence.
    fn locate(&self, _serial: usize) -> String {
        String::new()
    }

    /// Ends the nodes, as far as that leaves their checkpoints within reach.
    async fn stop(&mut self) {}

    /// Ends what is left, and removes what was made for the nodes. Their checkpoints go only if
    /// the results are final.
    async fn close(self, _is_final: bool) {}
}
