//! A problem together with the method that solves it. It is all that a node sees of the methods.

use serde::Serialize;

use super::common::{LocalProblem, SolveError, WarmStart};
use super::earlier;
use super::interface::{Iterate, Record};
use super::saved::{Saved, take};
use crate::agreement::{Agreed, Proposal};

/// One node's side of a solve.
pub struct Solver {
    local: LocalProblem,
    state: Saved,
    longest_proposal: usize,
}

/// The state before the first agreement.
fn first_state(local: &LocalProblem) -> Saved {
    let chosen = local.settings.method;
    let method = (chosen.start)(local);
    Saved {
        agreements: 0,
        // The chosen method may leave the whole solve to another.
        handed_over_at: (method.title() != chosen.title).then_some(0),
        method,
    }
}

impl Solver {
    /// Starts the method that the problem's settings name.
    pub fn new(local: LocalProblem) -> Self {
        let state = first_state(&local);
        Self {
            longest_proposal: state.method.longest_proposal(&local),
            local,
            state,
        }
    }

    /// Does the local work, and gives this node's input to the next agreement. Gives `None` once
    /// the solve has ended.
    pub fn propose(&mut self) -> Result<Option<Proposal>, SolveError> {
        self.state.method.propose(&mut self.local)
    }

    /// Takes the result of the agreement last proposed. Gives a record if it ended an iteration.
    pub fn absorb(&mut self, agreed: &Agreed) -> Option<Record> {
        let state = &mut self.state;
        let before = state.method.title();
        let record = state.method.absorb(&self.local, agreed);
        state.agreements += 1;
        let after = state.method.title();
        if after != before {
            let iteration = state.method.iterate().iteration;
            tracing::info!(iteration, "{before} makes no progress; {after} takes over");
            state.handed_over_at = Some(iteration);
        }
        record
    }

    /// The problem that it solves.
    pub fn local(&self) -> &LocalProblem {
        &self.local
    }

    /// The point that the node would report now.
    pub fn iterate(&self) -> Iterate<'_> {
        self.state.method.iterate()
    }

    /// The cost f_i at that point.
    pub fn objective(&mut self) -> Result<f64, SolveError> {
        self.state.method.objective(&mut self.local)
    }

    /// The number of agreements so far: one for each iteration, and a few to find sizes and to
    /// check the end.
    pub fn agreements(&self) -> u64 {
        self.state.agreements
    }

    /// The iteration after which another method than the chosen one took over, if one has.
    pub fn handed_over_at(&self) -> Option<u64> {
        self.state.handed_over_at
    }

    /// Where the solve of a slightly changed problem should start, now that this one has ended.
    pub fn warm_start(&self) -> WarmStart {
        self.state.method.warm_start(&self.local)
    }

    /// A bound on the integers in any one proposal of this solve.
    pub fn longest_proposal(&self) -> usize {
        self.longest_proposal
    }

    /// The first part of a checkpoint. It may be taken between an `absorb` and the next `propose`.
    pub fn save(&self) -> impl Serialize + use<> {
        let state = &self.state;
        (
            state.agreements,
            state.handed_over_at,
            state.method.to_bytes(),
        )
    }

    /// Reads that part from the front of a checkpoint of this problem, in any released `format`.
    /// Gives `None` if the bytes are damaged.
    pub fn read(&self, format: u32, bytes: &mut &[u8]) -> Option<Saved> {
        if format <= earlier::LAST_FORMAT {
            return earlier::read(&self.local, format, bytes);
        }
        let (agreements, handed_over_at, method): (_, _, Vec<u8>) = take(bytes)?;
        Some(Saved {
            agreements,
            handed_over_at,
            method: self.state.method.read_another(&method)?,
        })
    }

    /// Returns to a saved state, or with `None` to the start.
    pub fn restore(&mut self, saved: Option<Saved>) {
        self.state = saved.unwrap_or_else(|| first_state(&self.local));
    }
}
