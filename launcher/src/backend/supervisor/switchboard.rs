//! The supervisor's connections: how it calls the nodes, and where their events arrive.

use std::rc::Rc;

use anyhow::Result;
use qdpj_node::net::connect::Connector;
use qdpj_node::net::socket::ByteCount;
use tokio::sync::mpsc;

use crate::backend::NodeFiles;
use crate::backend::site::{Context, EventSender, NodeEvent};
use crate::deploy::authority::Authority;
use crate::plan::Plan;
use crate::settings::Backend;

pub struct Switchboard<'a> {
    /// What the site gets. It holds the sending end of `events`.
    pub context: Context<'a>,
    pub(super) events: mpsc::UnboundedReceiver<(usize, NodeEvent)>,
    pub(super) connector: Connector,
    pub(super) control_bytes: ByteCount,
}

impl<'a> Switchboard<'a> {
    pub fn new(plan: &Plan, folder: &'a dyn NodeFiles) -> Result<Self> {
        // Local processes talk on loopback alone, which needs no TLS.
        let authority = match plan.launch.on {
            Backend::Processes => Authority::default(),
            _ => Authority::new(plan)?,
        };
        let connector = Connector {
            credentials: authority.for_launcher()?,
            timeout: plan.timeout(),
        };
        let (sender, events) = mpsc::unbounded_channel();
        Ok(Self {
            context: Context {
                folder,
                authority: Rc::new(authority),
                events: EventSender(sender),
            },
            events,
            connector,
            control_bytes: ByteCount::default(),
        })
    }
}
