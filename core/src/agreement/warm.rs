//! What the protocols remember from one agreement of a series to the next.

use super::{PLAUSIBLE, Proposal};

/// Memory is dropped across a larger change of unit, which keeps every integer in range.
const UNIT_JUMP: i32 = 12;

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
}

impl Predictor {
    /// The last values in the units of `proposal`, or zeros if it continues no series.
    pub fn predict(&self, proposal: &Proposal) -> Values {
        match &proposal.units {
            Some(units)
                if units.len() == self.units.len()
                    && proposal.maxima.len() == self.maxima.len() =>
            {
                let rescaled = |(entry, unit): (usize, &i32)| {
                    rescale(self.sums[entry], self.units[entry] - unit)
                };
                Values {
                    sums: units.iter().enumerate().map(rescaled).collect(),
                    maxima: self.maxima.clone(),
                }
            }
            _ => Values {
                sums: vec![0; proposal.sums.len()],
                maxima: vec![0; proposal.maxima.len()],
            },
        }
    }

    pub fn remember(&mut self, proposal: &Proposal, values: Values) {
        if let Some(units) = &proposal.units {
            self.units.clone_from(units);
            (self.sums, self.maxima) = (values.sums, values.maxima);
        }
    }
}

fn rescale(value: i128, doublings: i32) -> i128 {
    match doublings {
        ..=0 => value >> doublings.unsigned_abs().min(127),
        1..=64 if value.unsigned_abs() < (PLAUSIBLE >> 16) >> doublings => value << doublings,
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

impl Offsets {
    /// The offsets in new units, each rounded down by less than one.
    pub fn rescale(&mut self, units: &[i32]) -> Vec<i128> {
        let fresh = |&unit: &i32| Offset {
            mass: 0,
            finest_unit: unit,
            unit,
        };
        if self.0.len() != units.len() {
            self.0 = units.iter().map(fresh).collect();
        }
        let rescale = |(offset, unit): (&mut Offset, &i32)| {
            if unit - offset.finest_unit > UNIT_JUMP || offset.unit - unit > UNIT_JUMP {
                *offset = fresh(unit);
            } else if *unit < offset.finest_unit {
                offset.mass <<= offset.finest_unit - unit;
                offset.finest_unit = *unit;
            }
            offset.unit = *unit;
            offset.mass >> (unit - offset.finest_unit)
        };
        self.0.iter_mut().zip(units).map(rescale).collect()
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
