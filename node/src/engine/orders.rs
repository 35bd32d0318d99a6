//! A live node under a launcher, which orders each further solve.
//!
//! The links stay, and a solve's number is the upper half of its epochs. So the frames of an
//! earlier solve are dropped like those of any earlier epoch. Those of a later one must wait until
//! this node has its order too.

use qdpj_core::Cost;
use qdpj_core::method::WarmStart;
use qdpj_formats::bundle::Bundle;
use qdpj_proto::v1::Frame;
use qdpj_proto::v1::frame::Kind;

use super::shared_cost::SharedCost;
use super::{Engine, Stage, Task};

/// The solve that an epoch belongs to.
pub fn solve_of(epoch: u64) -> u32 {
    (epoch >> u32::BITS) as u32
}

impl Engine {
    /// Ends the present solve, whatever its state, and begins a later one.
    pub fn follow(&mut self, solve: u32, bundle: Bundle, warm: Option<WarmStart>) {
        let task = Task {
            solve,
            bundle,
            warm,
        };
        let (other_cost, store) = (self.other_cost.take(), self.checkpoints.take_store());
        let mut next = Self::assemble(task, self.is_managed, other_cost, store);
        let incoming = &self.neighbourhood.incoming;
        for (receiver, source) in next.receivers.iter_mut().zip(&next.neighbourhood.incoming) {
            if let Some(link) = incoming.iter().position(|known| known == source) {
                *receiver = self.receivers[link].clone();
            }
        }
        *self = next;
        self.begin_epoch(u64::from(solve) << u32::BITS);
    }

    /// Replaces the cost that is added to the bundle's terms, from the next solve on.
    pub fn set_other_cost(&mut self, cost: Option<Box<dyn Cost>>) {
        self.other_cost = cost.map(SharedCost::new);
    }

    /// Whether a frame opens a solve that this node has yet to be told of. It must not be handed
    /// over until then, nor any frame behind it.
    pub fn is_early(&self, frame: &Frame) -> bool {
        let solve = solve_of(self.epoch);
        let is_later = matches!(frame.kind, Some(Kind::Epoch(epoch)) if solve_of(epoch) > solve);
        is_later && self.is_live && self.is_managed
    }

    /// Whether it stays up for further solves.
    pub fn is_live(&self) -> bool {
        self.is_live
    }

    /// After a fault: does nothing more until the next order.
    pub fn abandon(&mut self) {
        self.stage = Stage::Abandoned;
    }

    /// What the solve that has just ended leaves to the next. Without an answer, that is nothing.
    pub fn warm_start(&self) -> Option<WarmStart> {
        let status = self.method.iterate().status?;
        (self.is_live && status.exit_status() == 0).then(|| self.method.warm_start())
    }
}
