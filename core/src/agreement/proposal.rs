//! What goes into an agreement, and what comes out.

/// One node's input to an agreement.
#[derive(Clone, Debug, Default)]
pub struct Proposal {
    /// Integers to average, at most [`INTEGER`](crate::limits::INTEGER) in magnitude.
    pub sums: Vec<i64>,
    /// For a proposal that continues a series, the binary exponent of each sum's unit, the same
    /// at all nodes. Any further sums are no part of the series. It lets a protocol send changes
    /// only, and never affects the result.
    pub units: Option<Vec<i32>>,
    /// Integers of which to find the largest.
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
    /// What every protocol must give for these proposals, of which there is at least one.
    pub fn of(proposals: &[Proposal]) -> Self {
        Self {
            means: (0..proposals[0].sums.len())
                .map(|entry| mean(proposals, entry))
                .collect(),
            maxima: (0..proposals[0].maxima.len())
                .map(|entry| largest(proposals, entry))
                .collect(),
        }
    }
}

fn mean(proposals: &[Proposal], entry: usize) -> i64 {
    let total: i128 = proposals
        .iter()
        .map(|own| i128::from(own.sums[entry]))
        .sum();
    total.div_euclid(proposals.len() as i128) as i64
}

fn largest(proposals: &[Proposal], entry: usize) -> i32 {
    proposals
        .iter()
        .map(|own| own.maxima[entry])
        .fold(i32::MIN, i32::max)
}
