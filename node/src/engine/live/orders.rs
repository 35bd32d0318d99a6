//! A live node under a launcher, which sends it an *order* for each further solve.
//!
//! An order holds the solve's number, the node's whole bundle, and the warm start. The node need
//! remember nothing between orders, so one that was restarted or moved begins as the others do.
//!
//! The links stay up from one solve to the next. To keep the solves' frames apart, a solve's number
//! is the upper half of each of its epochs. Frames of an earlier solve are thus dropped like those
//! of any earlier epoch. Frames of a later solve wait until this node has its order too.

use qdpj_core::Cost;
use qdpj_core::method::WarmStart;
use qdpj_formats::bundle::Bundle;

use crate::engine::shared_cost::SharedCost;
use crate::engine::{Engine, Stage};

/// The number of the solve that an epoch belongs to.
pub fn solve_of(epoch: u64) -> u32 {
    (epoch >> u32::BITS) as u32
}

impl Engine {
    /// Ends the present solve, whatever its state, and begins the one that is ordered.
    pub fn follow(&mut self, solve: u32, bundle: Bundle, warm: Option<WarmStart>) {
        // An order may change the graph as well as the problem, so the engine is built anew.
        let (other_cost, store) = (self.other_cost.take(), self.checkpoints.take_store());
        let mut next = Self::assemble(solve, bundle, warm, self.is_managed, other_cost, store);
        // A link that stays sends no new greeting, so what is known of its sender is carried over.
        // The link's number may have changed.
        let incoming = &self.neighbourhood.incoming;
        for (receiver, source) in next.receivers.iter_mut().zip(&next.neighbourhood.incoming) {
            if let Some(link) = incoming.iter().position(|known| known == source) {
                *receiver = self.receivers[link].clone();
            }
        }
        *self = next;
        // This is later than every epoch of an earlier solve, however many recoveries that had.
        self.begin_epoch(u64::from(solve) << u32::BITS);
    }

    /// Replaces the cost that is added to the bundle's terms, from the next solve on.
    pub fn set_other_cost(&mut self, cost: Option<Box<dyn Cost>>) {
        self.other_cost = cost.map(SharedCost::new);
    }

    /// Gives up a solve that has failed. The engine ignores its neighbours until the next order.
    pub fn abandon(&mut self) {
        self.stage = Stage::Abandoned;
    }
}
