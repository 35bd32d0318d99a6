//! The measure by which local rows and cones are checked.

/// The distance of a point from a constraint, beside the size of the constraint's terms there.
///
/// Rounding error grows with that size, so a tolerance is a share of it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Miss {
    pub distance: f64,
    pub size: f64,
}
