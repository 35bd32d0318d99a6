//! The tuned protocol's warm start: offsets with which each node starts near the mean.
//!
//! The nodes' inputs differ widely from each other, but change little from one iteration to the
//! next. So most of the mass that an agreement moves would be moved again by the next. To save
//! those rounds, each node adds the mass that it gained or lost so far to its next input.
//!
//! The offsets of all nodes add up to exactly zero, so they change no result. Rounding them to a
//! coarser unit would spoil that sum for good. Each is therefore stored in the finest unit that it
//! has had, and only the copy in use is rounded. That lowers the mean of the pieces by less than
//! 1/256, far within the protocol's margin of 32.

use super::integers::PLAUSIBLE;

/// An offset is reset when its unit moves by more than this many doublings. That keeps every
/// integer in range.
const UNIT_JUMP: i32 = 12;

/// One node's offset for each sum of the series.
#[derive(Clone, Debug, Default)]
pub(super) struct Offsets(Vec<Offset>);

#[derive(Clone, Debug)]
struct Offset {
    /// The offset, in multiples of 2^`finest_unit`.
    mass: i128,
    finest_unit: i32,
    /// The unit of the present agreement.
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

    /// Changes to a new unit, and returns the offset in that unit, rounded down.
    fn rescale(&mut self, unit: i32) -> i128 {
        // All nodes have the same units, so they reset an offset together, and the sum stays zero.
        if unit - self.finest_unit > UNIT_JUMP || self.unit - unit > UNIT_JUMP {
            *self = Self::zero(unit);
        } else if unit < self.finest_unit {
            // A finer unit is exact, since it only appends zeros.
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
        // The series is new or has changed its length. All nodes see that, and start from zero.
        if self.0.len() != units.len() {
            self.0 = units.iter().copied().map(Offset::zero).collect();
        }
        self.0
            .iter_mut()
            .zip(units)
            .map(|(offset, &unit)| offset.rescale(unit))
            .collect()
    }

    /// Adds an amount, in the present unit, to an offset. The amounts of all nodes must add up to
    /// zero. Returns `None` if the offset becomes implausibly large.
    pub fn shift(&mut self, entry: usize, amount: i128) -> Option<()> {
        let offset = &mut self.0[entry];
        offset.mass = amount
            .checked_mul(1 << (offset.unit - offset.finest_unit))?
            .checked_add(offset.mass)?;
        (offset.mass.unsigned_abs() >> (offset.unit - offset.finest_unit) < PLAUSIBLE).then_some(())
    }
}
