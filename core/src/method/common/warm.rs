//! What a solve leaves to the next, when a live network's problem has changed a little.
//!
//! A warm start changes only where the next solve begins. The natural sizes are found anew, so the
//! next solve stops by the same test as a cold one, whatever has changed.

use serde::{Deserialize, Serialize};

/// Where a node starts. A change to its fields changes the files of live networks.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct WarmStart {
    /// The part that is the same at every node, even at one that has just joined.
    pub common: CommonStart,
    /// The node's own part, which is empty if the node has just joined.
    pub own: OwnStart,
}

/// The part of a [`WarmStart`] that steers, and so must be the same at every node.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct CommonStart {
    pub(in crate::method) prices: Vec<f64>,
    /// The self-tuned method's ρ and the scales of its multipliers, if it ran the last solve.
    pub(in crate::method) tuning: Option<(f64, Vec<f64>)>,
}

/// The part of a [`WarmStart`] that belongs to one node's variables.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct OwnStart {
    pub(in crate::method) x: Vec<f64>,
    /// The self-tuned method's scales of the variables, if it ran the last solve.
    pub(in crate::method) scales: Vec<f64>,
}

impl WarmStart {
    pub(in crate::method) fn at(x: &[f64], prices: &[f64]) -> Self {
        let mut start = Self::default();
        start.own.x = x.into();
        start.common.prices = prices.into();
        start
    }
}
