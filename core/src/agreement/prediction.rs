//! Predicts the values of an agreement from those of the one before.
//!
//! Successive iterations of a method propose similar values, so the difference from the last takes
//! few bits. A sender and its receiver make the same prediction, from values that both have seen. A
//! poor prediction therefore only costs bits, and never changes a result.
//!
//! The method may change its quantization step between two agreements. The prediction is then
//! converted to the new units, which [`Proposal::units`] gives.

use super::error::AgreementError;
use super::integers::{PLAUSIBLE, narrow};
use super::proposal::{Agreed, Proposal};

/// A prediction that would reach this size in a finer unit is replaced by zero. The limit leaves
/// room to add up the predictions of all nodes.
const LARGEST_PREDICTION: u128 = PLAUSIBLE >> 16;
/// A prediction is also replaced by zero if its unit has been halved more often than this. It then
/// says nothing about the new value.
const MOST_DOUBLINGS: i32 = 64;

/// The values last seen in one role, such as on one link, from which the next are predicted.
#[derive(Clone, Debug, Default)]
pub(super) struct Predictor {
    sums: Vec<i128>,
    units: Vec<i32>,
    maxima: Vec<i128>,
}

/// The sums and maxima of a proposal, a subtree or a result, widened so that they can be added.
#[derive(Clone, Debug, Default)]
pub(super) struct Values {
    pub sums: Vec<i128>,
    pub maxima: Vec<i128>,
}

impl Values {
    pub fn of(proposal: &Proposal) -> Self {
        Self {
            sums: proposal.sums.iter().map(|&value| value.into()).collect(),
            maxima: proposal.maxima.iter().map(|&value| value.into()).collect(),
        }
    }

    /// Converts to a result. The sums must have been divided by N already.
    pub fn to_agreed(&self) -> Result<Agreed, AgreementError> {
        Ok(Agreed {
            means: narrow(&self.sums)?,
            maxima: narrow(&self.maxima)?,
        })
    }
}

impl Predictor {
    /// The last values, in the units of `proposal`. The prediction is zero if the proposal is not
    /// part of a series, or has another shape than the last.
    pub fn predict(&self, proposal: &Proposal) -> Values {
        let mut predicted = match &proposal.units {
            Some(units)
                if units.len() == self.units.len()
                    && proposal.maxima.len() == self.maxima.len() =>
            {
                Values {
                    sums: self.sums_in(units),
                    maxima: self.maxima.clone(),
                }
            }
            _ => Values::default(),
        };
        // Sums beyond the series are predicted as zero.
        predicted.sums.resize(proposal.sums.len(), 0);
        predicted.maxima.resize(proposal.maxima.len(), 0);
        predicted
    }

    fn sums_in(&self, units: &[i32]) -> Vec<i128> {
        (0..units.len())
            .map(|entry| rescale(self.sums[entry], self.units[entry] - units[entry]))
            .collect()
    }

    /// Keeps the values for the next prediction, if the proposal is part of a series. Other
    /// agreements may thus come between two of a series without disturbing it.
    pub fn remember(&mut self, proposal: &Proposal, values: Values) {
        if let Some(units) = &proposal.units {
            self.units.clone_from(units);
            self.sums = values.sums;
            self.sums.truncate(units.len());
            self.sums.shrink_to_fit();
            self.maxima = values.maxima;
        }
    }
}

/// ⌊value · 2^doublings⌋, or zero if that is too large.
fn rescale(value: i128, doublings: i32) -> i128 {
    // Shifting down rounds towards minus infinity. The shift is capped, since a longer one would
    // overflow.
    match doublings {
        ..=0 => value >> doublings.unsigned_abs().min(i128::BITS - 1),
        1..=MOST_DOUBLINGS if value.unsigned_abs() < LARGEST_PREDICTION >> doublings => {
            value << doublings
        }
        _ => 0,
    }
}
