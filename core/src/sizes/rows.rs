//! The natural sizes of the shared rows.

use serde::{Deserialize, Serialize};

use super::{HINT_GAP, is_within, median, nearest_to_one, plausible, replace_outliers};

/// Rows have units of their own, so one row's size contradicts the others' only beyond this factor.
const ROW_GAP: f64 = 1e10;
/// One node's term counts as within this factor of the likeliest term of its row.
const INFLUENCE: f64 = 1024.0;
/// Hints are too rough to tell sizes apart that are within this factor.
const ALIKE: f64 = 4.0;

/// The hints at one shared row's size: its bounds, and the nodes' terms in it.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct RowHints {
    /// The size of the row's bounds, or zero if the terms contradict it.
    bound: f64,
    /// Of the nodes' terms, the one that is nearest to one.
    likeliest: f64,
    /// The largest of the nodes' terms.
    largest: f64,
}

impl RowHints {
    pub fn new(bound: f64, likeliest: f64, largest: f64) -> Self {
        let is_believed = plausible([bound, likeliest], HINT_GAP).contains(&bound);
        Self {
            bound: if is_believed { bound } else { 0.0 },
            likeliest,
            largest,
        }
    }

    /// The hints where all nodes' terms are at hand, as in a central solve.
    pub fn of_terms(bound: f64, terms: &[f64]) -> Self {
        let likeliest = nearest_to_one(terms.iter().copied());
        let largest = terms.iter().copied().fold(0.0, f64::max);
        Self::new(bound, likeliest, largest)
    }

    /// Whether the row's size may depend on its typical term.
    pub fn needs_typical_term(&self) -> bool {
        self.largest > self.bound
    }

    /// What a node's term counts as in the row's typical term. It is clamped, so that one odd node
    /// cannot move the mean far. A term that is not believed counts as none.
    pub fn limit_influence(&self, term: f64) -> f64 {
        if term > 0.0 && is_within(HINT_GAP, term, self.likeliest) {
            term.clamp(self.likeliest / INFLUENCE, self.likeliest * INFLUENCE)
        } else {
            0.0
        }
    }

    /// The size to which the row's multiplier is expected to be inversely proportional. That is the
    /// row's `size`. If no single term can fill the row, it is the geometric mean of that size and
    /// the largest term.
    pub fn span(&self, size: f64) -> f64 {
        if self.largest < size && is_within(HINT_GAP, self.largest, size) {
            (size * self.largest).sqrt()
        } else {
            size
        }
    }
}

/// Each shared row's size. It is that of the row's bound, unless the bound is unusually small
/// beside the row's typical term.
///
/// If all bounds are small beside the terms, it is more likely that the variables' limits are
/// loose. So the terms are first scaled down by the median ratio of bound to term.
pub(crate) fn of_rows(hints: &[RowHints], typical_terms: &[f64]) -> Vec<f64> {
    let bounded = hints
        .iter()
        .zip(typical_terms)
        .filter(|(hints, _)| hints.bound > 0.0);
    // A ratio counts as at most one, so the terms are never scaled up.
    let usual_share = median(bounded.map(|(hints, term)| (hints.bound / term).min(1.0)));
    let usual_share = if usual_share > 0.0 { usual_share } else { 1.0 };
    // Typical terms that are alike count as the very same, since hints are too rough to tell them
    // apart.
    let middle = median(typical_terms.iter().copied());
    let mut sizes = Vec::new();
    for (hints, &term) in hints.iter().zip(typical_terms) {
        let term = usual_share
            * if is_within(ALIKE, term, middle) {
                middle
            } else {
                term
            };
        // Terms that contradict a believed bound are left out.
        let is_loose = hints.bound > 0.0 && !is_within(HINT_GAP, hints.bound, hints.likeliest);
        sizes.push(if is_loose {
            hints.bound
        } else {
            hints.bound.max(term)
        });
    }
    replace_outliers(&sizes, ROW_GAP)
}
