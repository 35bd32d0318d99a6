//! What goes into an agreement, and what comes out.

/// One node's input to an agreement.
#[derive(Clone, Debug, Default)]
pub struct Proposal {
    /// Integers to average, at most [`INTEGER`](crate::limits::INTEGER) in magnitude.
    pub sums: Vec<i64>,
    /// Marks the proposal as the next of a *series*, such as a method's iterations. Entry j says
    /// that `sums[j]` counts multiples of 2^`units[j]`, and must be the same at all nodes. Sums
    /// beyond the end of this list are not part of the series.
    ///
    /// With the units, a protocol can predict the values from the last ones, and send only the
    /// difference. They never affect the result.
    pub units: Option<Vec<i32>>,
    /// Integers whose largest value over all nodes is wanted.
    pub maxima: Vec<i32>,
}

/// The result of an agreement, the same at all nodes.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Agreed {
    /// ⌊Σ q_i / N⌋, for each of the sums.
    pub means: Vec<i64>,
    /// The largest of each of the maxima.
    pub maxima: Vec<i32>,
}

impl Agreed {
    /// The result that every protocol must reach, computed centrally from all nodes' proposals.
    /// There must be at least one proposal.
    pub fn of(proposals: &[Proposal]) -> Self {
        let mean = |entry: usize| {
            let values = proposals.iter().map(|own| i128::from(own.sums[entry]));
            values.sum::<i128>().div_euclid(proposals.len() as i128) as i64
        };
        let largest = |entry: usize| {
            let values = proposals.iter().map(|own| own.maxima[entry]);
            values.fold(i32::MIN, i32::max)
        };
        Self {
            means: (0..proposals[0].sums.len()).map(mean).collect(),
            maxima: (0..proposals[0].maxima.len()).map(largest).collect(),
        }
    }
}
