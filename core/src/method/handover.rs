//! A method made of two: the first runs until it gives up, and the second then finishes the solve.
//!
//! This pairs a fast method with a safe one. The fast one need not prove a problem infeasible or
//! unbounded, and need not cope with every cost. It gives up on agreed values alone, so all nodes
//! hand over after the same agreement.

use serde::{Deserialize, Serialize};

use super::common::{LocalProblem, Point, SolveError, WarmStart};
use super::interface::{Iterate, Method, Record};
use crate::agreement::{Agreed, Proposal};

/// A method that may leave its solve to another.
pub trait GivesUp: Method + Sized {
    /// Starts a solve, or gives `None` if the method should not even try this one.
    fn try_start(local: &LocalProblem) -> Option<Self>;

    /// Whether it has stopped without an answer.
    fn has_given_up(&self) -> bool;

    /// The best point that it has found, if that is a better start than zero.
    fn best_point(&self) -> Option<&Point>;
}

/// A method that can finish another's solve.
pub trait TakesOver: Method {
    /// Starts after `iterations` of another method, from that method's best point if it has one.
    fn take_over(local: &LocalProblem, iterations: u64, point: Option<&Point>) -> Self;
}

/// The one of two methods that is at work.
#[derive(Serialize, Deserialize)]
pub enum Handover<A, B> {
    First(A),
    Second(B),
}

impl<A: GivesUp, B: TakesOver> Handover<A, B> {
    pub fn new(local: &LocalProblem) -> Self {
        A::try_start(local).map_or_else(|| Self::Second(B::take_over(local, 0, None)), Self::First)
    }

    fn at_work(&self) -> &dyn Method {
        match self {
            Self::First(method) => method,
            Self::Second(method) => method,
        }
    }
}

impl<A: GivesUp, B: TakesOver> Method for Handover<A, B> {
    fn title(&self) -> &'static str {
        self.at_work().title()
    }

    fn propose(&mut self, local: &mut LocalProblem) -> Result<Option<Proposal>, SolveError> {
        match self {
            Self::First(method) => method.propose(local),
            Self::Second(method) => method.propose(local),
        }
    }

    fn absorb(&mut self, local: &LocalProblem, agreed: &Agreed) -> Option<Record> {
        let first = match self {
            Self::First(method) => method,
            Self::Second(method) => return method.absorb(local, agreed),
        };
        let record = first.absorb(local, agreed);
        if first.has_given_up() {
            let iterations = first.iterate().iteration;
            *self = Self::Second(B::take_over(local, iterations, first.best_point()));
        }
        record
    }

    fn iterate(&self) -> Iterate<'_> {
        self.at_work().iterate()
    }

    fn objective(&self, local: &mut LocalProblem) -> Result<f64, SolveError> {
        self.at_work().objective(local)
    }

    fn warm_start(&self, local: &LocalProblem) -> WarmStart {
        self.at_work().warm_start(local)
    }

    fn longest_proposal(&self, local: &LocalProblem) -> usize {
        let second = B::take_over(local, 0, None).longest_proposal(local);
        self.at_work().longest_proposal(local).max(second)
    }
}
