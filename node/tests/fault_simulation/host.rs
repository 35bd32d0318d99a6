//! A machine with one node, whose name is its number in the world.

use qdpj_core::method::WarmStart;
use qdpj_formats::bundle::Bundle;
use qdpj_node::engine::Engine;
use qdpj_node::engine::live::journal::Journal;

use crate::disk::{Checkpointing, Disk, Safe};

/// What must be the same, bit for bit: status, iterations, x and multipliers.
pub type Bits = (String, u64, Vec<f64>, Vec<f64>);

pub struct Host {
    /// The node's first bundle, or that of its last order.
    pub bundle: Bundle,
    pub order: u32,
    warm: Option<WarmStart>,
    pub disk: Disk,
    pub safe: Safe,
    pub engine: Option<Engine>,
    pub incarnation: u64,
    /// Whether the node has left or was lost, and will never be started again.
    pub is_gone: bool,
    pub result: Option<Bits>,
    /// The warm start that the solve with that result leaves to the next.
    pub leaves: Option<WarmStart>,
}

impl Host {
    pub fn new(bundle: Bundle) -> Self {
        Self {
            bundle,
            order: 0,
            warm: None,
            disk: Disk::default(),
            safe: Safe::default(),
            engine: None,
            incarnation: 0,
            is_gone: false,
            result: None,
            leaves: None,
        }
    }

    pub fn start(&mut self, has_launcher: bool) {
        let store = Box::new(Checkpointing {
            disk: self.disk.clone(),
            agreements_since: 0,
        });
        self.incarnation += 1;
        let bundle = self.bundle.clone();
        if bundle.is_live && !has_launcher {
            let kept = self.safe.kept.lock().unwrap().clone();
            let journal =
                Journal::new(bundle.clone(), kept.as_deref(), Box::new(self.safe.clone()));
            self.engine = Some(Engine::with_journal(bundle, None, journal.unwrap()));
            return;
        }
        let engine = self
            .engine
            .insert(Engine::new(bundle, has_launcher, None, Some(store)));
        // A real launcher repeats its last order to a node that has restarted.
        if self.order > 0 {
            engine.follow(self.order, self.bundle.clone(), self.warm.clone());
        }
    }

    /// Gives the node an order. A node that is down gets it when it starts, and then still has the
    /// last solve's checkpoints.
    pub fn follow(&mut self, order: u32, bundle: Bundle, warm: Option<WarmStart>) {
        if let Some(engine) = &mut self.engine {
            engine.checkpoints().clear();
            engine.follow(order, bundle.clone(), warm.clone());
        }
        (self.order, self.bundle, self.warm, self.result) = (order, bundle, warm, None);
    }

    /// The number of this node's in-link from another node.
    pub fn in_link(&self, from: usize) -> Option<usize> {
        let name = from.to_string();
        self.bundle.incoming.iter().position(|other| *other == name)
    }

    /// This node's out-neighbours.
    pub fn targets(&self) -> impl Iterator<Item = usize> {
        let links = self.bundle.outgoing.iter();
        links.map(|link| link.name.parse().unwrap())
    }
}
