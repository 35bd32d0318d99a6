//! The interface between the supervisor and a site, which is a place that runs nodes.
//!
//! The supervisor calls the methods of [`Site`]. The site answers later, with [`NodeEvent`]s.

use std::rc::Rc;

use anyhow::Result;
use qdpj_proto::v1::Event;
use tokio::io::DuplexStream;
use tokio::sync::mpsc;

use super::NodeFiles;
use crate::deploy::authority::Authority;
use crate::plan::Plan;

/// Carries events to the supervisor, each with the id of its node.
#[derive(Clone)]
pub struct EventSender(pub mpsc::UnboundedSender<(usize, NodeEvent)>);

impl EventSender {
    pub fn tell(&self, id: usize, event: NodeEvent) {
        // Sending fails only when the supervisor has gone, and then no event matters.
        let _ = self.0.send((id, event));
    }
}

/// Asks an agent to connect a stream to the node that listens at a host and port of its machine.
pub type Dials = mpsc::UnboundedSender<(DuplexStream, String, u16)>;

/// How the launcher reaches a node.
#[derive(Clone)]
pub enum Route {
    /// The launcher connects to this address itself.
    Direct(String),
    /// The connection goes through the agent on the node's machine, so the launcher needs no access
    /// to the node's port.
    Tunnel {
        agent: Dials,
        host: String,
        port: u16,
    },
}

impl Route {
    /// The route, as the words that follow "cannot be reached" in a message.
    pub fn describe(&self) -> String {
        match self {
            Self::Direct(address) => format!("at {address}"),
            Self::Tunnel { port, .. } => format!("on port {port}, from its own machine"),
        }
    }
}

/// What a site or a control call tells the supervisor about a node.
pub enum NodeEvent {
    /// The node listens. The launcher reaches it by `control`, and its neighbours at `link`.
    Listening { control: Route, link: String },
    /// The node's process has ended. Only a node that was killed is started again, since a node
    /// that ended by itself would do the same again.
    Ended { how: String, was_killed: bool },
    /// The control call is open.
    Attached,
    /// The control call cannot be made, for this reason.
    Unreachable(String),
    /// The node itself has sent this event.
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
    /// Prepares for nodes that join a live network. Opening the site has prepared the first nodes.
    async fn make_room(&mut self, _plan: &Plan, _newcomers: &[usize]) -> Result<()> {
        Ok(())
    }

    /// Starts a node, or starts it again. It does not wait for the node to come up.
    fn start(&mut self, plan: &Plan, node: usize) -> Result<()>;

    /// Ends a node for good, and removes what was made for it.
    async fn dismiss(&mut self, id: usize);

    /// Where a node runs, as words that follow its name in a message: " on the host …".
    fn locate(&self, _id: usize) -> String {
        String::new()
    }

    /// Ends the nodes, but keeps their checkpoints.
    async fn stop(&mut self) {}

    /// Ends what is left, and removes what was made for the nodes. Their checkpoints are removed
    /// only if the results are final.
    async fn close(self, _is_final: bool) {}
}
