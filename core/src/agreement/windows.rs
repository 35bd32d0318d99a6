//! How the tuned protocol knows when to stop. This replaces steps 1, 2 and 5 of Algorithm 2.
//!
//! The paper's test sends two whole vectors, M and m, over every link in every round. This one
//! sends a bit for each *window* of D rounds:
//!
//! 1. In a window's first round, each node takes ⌊value/S⌋ as its *candidate* for the result. It
//!    compares that with its in-neighbours' candidates, which it computes from their values.
//! 2. The window's bit is the node's *vote*. A node clears it when it sees a difference, or when an
//!    in-neighbour has cleared it.
//! 3. After D rounds, a difference anywhere has cleared the bit everywhere. If the bit is still
//!    set, all nodes stop with the same candidate.
//!
//! Windows overlap, and normally one opens in every round. So the stop comes D rounds after the
//! candidates first agree, where the paper's test can take almost 2D.

use std::collections::VecDeque;

use super::integers::floor_div;

/// How many windows may be open at once. Each needs a bit of the 64 in `votes`. On a graph of
/// larger diameter, not every round opens a window, and the stop comes a few rounds later.
const MOST_OPEN: u64 = 62;

/// One node's open windows.
pub(super) struct Windows {
    /// S.
    scale: i64,
    diameter: u64,
    /// The rounds between the starts of two windows.
    stride: u64,
    /// This node's vote in each open window, with the newest window in the lowest bit.
    votes: u64,
    /// The candidate of each open window, the newest first. `None` means that it is known to fail.
    candidates: VecDeque<Option<Vec<i128>>>,
}

impl Windows {
    pub fn new(scale: i64, diameter: u64) -> Self {
        Self {
            scale,
            diameter,
            stride: diameter.div_ceil(MOST_OPEN),
            votes: 0,
            candidates: VecDeque::new(),
        }
    }

    pub fn clear(&mut self) {
        self.votes = 0;
        self.candidates.clear();
    }

    pub fn votes(&self) -> u64 {
        self.votes
    }

    /// Whether a window opens with this round, counted from one.
    fn opens_in(&self, round: u64) -> bool {
        (round - 1).is_multiple_of(self.stride)
    }

    /// Opens a window, if one is due in this round. The out-neighbours see only the rounded value
    /// `told`. If that gives another candidate than the true value, the node votes no.
    pub fn open(&mut self, round: u64, value: &[i128], told: &[i128]) {
        if !self.opens_in(round) {
            return;
        }
        let candidate: Option<Vec<i128>> = value
            .iter()
            .zip(told)
            .map(|(&value, &told)| self.common_floor(value, told))
            .collect();
        self.votes = self.votes << 1 | u64::from(candidate.is_some());
        self.candidates.push_front(candidate);
    }

    /// ⌊value/S⌋, if ⌊told/S⌋ is the same.
    fn common_floor(&self, value: i128, told: i128) -> Option<i128> {
        Some(floor_div(value, self.scale)).filter(|&floor| self.has_floor(told, floor))
    }

    /// Whether ⌊value/S⌋ = floor, without a division.
    fn has_floor(&self, value: i128, floor: i128) -> bool {
        (0..self.scale.into()).contains(&(value - floor * i128::from(self.scale)))
    }

    /// Takes an in-neighbour's votes. In a window's first round, it also compares that neighbour's
    /// value with this node's candidate.
    pub fn hear(&mut self, round: u64, votes: u64, value: &[i128]) {
        // The nodes are in lock-step, so the neighbour's bits stand for the same windows.
        self.votes &= votes;
        if self.opens_in(round)
            && let Some(Some(candidate)) = self.candidates.front()
            && (self.votes & 1 == 0 || !self.gives(value, candidate))
        {
            self.votes &= !1;
            self.candidates[0] = None;
        }
    }

    /// Whether ⌊value/S⌋ is the candidate, in every entry.
    fn gives(&self, value: &[i128], candidate: &[i128]) -> bool {
        value
            .iter()
            .zip(candidate)
            .all(|(&value, &floor)| self.has_floor(value, floor))
    }

    /// Closes the window that ends in this round, if any. Returns its candidate if every node had
    /// it.
    ///
    /// Suppose that some node had another candidate. Then, on a shortest path from that node to
    /// this one, the two ends of some link differed. The receiving end saw that in the window's
    /// first round. It is at most D − 1 hops away, so its vote has arrived.
    pub fn close(&mut self, round: u64) -> Option<Vec<i128>> {
        // A window that opens in round t ends in round t + D − 1.
        if round < self.diameter || !(round - self.diameter).is_multiple_of(self.stride) {
            return None;
        }
        // The oldest window has the highest bit.
        let bit = 1 << (self.candidates.len() - 1);
        let is_unanimous = self.votes & bit != 0;
        self.votes &= !bit;
        self.candidates
            .pop_back()
            .flatten()
            .filter(|_| is_unanimous)
    }
}
