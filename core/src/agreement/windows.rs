//! How the tuned protocol knows when to stop. It stands in for steps 1, 2 and 5 of Algorithm 2.
//!
//! A window lasts D rounds, and several overlap. At its start each node takes ⌊value/S⌋ as its
//! candidate for the result, and compares it with its in-neighbours'. From then on, one bit for
//! each window spreads whether anyone saw a difference.

use std::collections::VecDeque;

use super::integers::floor_div;

/// The windows that may be open at once; each has one bit of the votes. On a graph of larger
/// diameter, not every round opens one, and the stop comes a few rounds later.
const MOST_OPEN: u64 = 62;

/// One node's open windows.
pub(super) struct Windows {
    /// S.
    scale: i64,
    diameter: u64,
    /// The rounds between the starts of two windows.
    stride: u64,
    /// A bit for each window in which no two candidates were seen to differ, the newest lowest.
    votes: u64,
    /// The candidate of each window, the newest first; `None` once it is known to fail.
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

    /// Opens a window if this round has one. Neighbours judge this node's candidate by the value
    /// told, so the true one must match it.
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

    fn common_floor(&self, value: i128, told: i128) -> Option<i128> {
        Some(floor_div(value, self.scale)).filter(|&floor| self.has_floor(told, floor))
    }

    /// Whether ⌊value/S⌋ = floor, without a division.
    fn has_floor(&self, value: i128, floor: i128) -> bool {
        (0..self.scale.into()).contains(&(value - floor * i128::from(self.scale)))
    }

    /// Takes an in-neighbour's votes. In a window's first round, its value must give the candidate.
    pub fn hear(&mut self, round: u64, votes: u64, value: &[i128]) {
        self.votes &= votes;
        if self.opens_in(round)
            && let Some(Some(candidate)) = self.candidates.front()
            && (self.votes & 1 == 0 || !self.gives(value, candidate))
        {
            self.votes &= !1;
            self.candidates[0] = None;
        }
    }

    fn gives(&self, value: &[i128], candidate: &[i128]) -> bool {
        value
            .iter()
            .zip(candidate)
            .all(|(&value, &floor)| self.has_floor(value, floor))
    }

    /// The candidate of the window that ends in this round, if every node had it.
    ///
    /// If some node had another, then the ends of a link on its path here differed. That link's
    /// head saw so in the window's first round, and is at most D − 1 hops away.
    pub fn close(&mut self, round: u64) -> Option<Vec<i128>> {
        if round < self.diameter || !(round - self.diameter).is_multiple_of(self.stride) {
            return None;
        }
        let bit = 1 << (self.candidates.len() - 1);
        let is_unanimous = self.votes & bit != 0;
        self.votes &= !bit;
        self.candidates
            .pop_back()
            .flatten()
            .filter(|_| is_unanimous)
    }
}
