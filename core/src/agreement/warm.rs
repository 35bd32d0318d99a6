//! What the protocols remember from one agreement of a series to the next.

use super::error::AgreementError;
use super::integers::{PLAUSIBLE, narrow};
use super::proposal::{Agreed, Proposal};

/// Memory is dropped across a larger change of unit, which keeps every integer in range.
const UNIT_JUMP: i32 = 12;
/// A prediction that a finer unit would make this large is dropped, which only costs bits. It
/// leaves room to add up those of all nodes.
const LARGEST_PREDICTION: u128 = PLAUSIBLE >> 16;
/// So is one whose unit has been halved more often than this, since it then says nothing.
const MOST_DOUBLINGS: i32 = 64;

/// The values last seen in one role, from which the next are predicted.
#[derive(Clone, Debug, Default)]
pub(super) struct Predictor {
    sums: Vec<i128>,
    units: Vec<i32>,
    maxima: Vec<i128>,
}

/// Sums and maxima side by side.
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

    /// The result that these values are, once the sums have been divided by N.
    pub fn to_agreed(&self) -> Result<Agreed, AgreementError> {
        Ok(Agreed {
            means: narrow(&self.sums)?,
            maxima: narrow(&self.maxima)?,
        })
    }
}

impl Predictor {
    /// The last values in the units of `proposal`, or zeros if it continues no series.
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
        predicted.sums.resize(proposal.sums.len(), 0);
        predicted.maxima.resize(proposal.maxima.len(), 0);
        predicted
    }

    fn sums_in(&self, units: &[i32]) -> Vec<i128> {
        (0..units.len())
            .map(|entry| rescale(self.sums[entry], self.units[entry] - units[entry]))
            .collect()
    }

    /// Keeps the values of a proposal that continues a series.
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
    match doublings {
        ..=0 => value >> doublings.unsigned_abs().min(i128::BITS - 1),
        1..=MOST_DOUBLINGS if value.unsigned_abs() < LARGEST_PREDICTION >> doublings => {
            value << doublings
        }
        _ => 0,
    }
}

/// Mass that this node adds to its input so that it starts near the mean.
///
/// The offsets of all nodes add up to exactly zero, so they change no result. To keep that
/// through changes of unit, each is stored in the finest unit that it has had of late.
#[derive(Clone, Debug, Default)]
pub(super) struct Offsets(Vec<Offset>);

#[derive(Clone, Debug)]
struct Offset {
    mass: i128,
    finest_unit: i32,
    unit: i32,
}

impl Offset {
    fn zero(unit: i32) -> Self {
        Self {
            mass: 0,
            finest_unit: unit,
            unit,
        }
    }

    /// Units are the same at all nodes, so all drop an offset together, and the sum stays zero.
    fn rescale(&mut self, unit: i32) -> i128 {
        if unit - self.finest_unit > UNIT_JUMP || self.unit - unit > UNIT_JUMP {
            *self = Self::zero(unit);
        } else if unit < self.finest_unit {
            self.mass <<= self.finest_unit - unit;
            self.finest_unit = unit;
        }
        self.unit = unit;
        self.mass >> (unit - self.finest_unit)
    }
}

impl Offsets {
    /// The offsets in new units, each rounded down by less than one.
    pub fn rescale(&mut self, units: &[i32]) -> Vec<i128> {
        if self.0.len() != units.len() {
            self.0 = units.iter().copied().map(Offset::zero).collect();
        }
        self.0
            .iter_mut()
            .zip(units)
            .map(|(offset, &unit)| offset.rescale(unit))
            .collect()
    }

    /// Moves an offset by an amount in its present unit. All nodes' amounts add up to zero.
    pub fn shift(&mut self, entry: usize, amount: i128) -> Option<()> {
        let offset = &mut self.0[entry];
        offset.mass = amount
            .checked_mul(1 << (offset.unit - offset.finest_unit))?
            .checked_add(offset.mass)?;
        (offset.mass.unsigned_abs() >> (offset.unit - offset.finest_unit) < PLAUSIBLE).then_some(())
    }
}
