//! The agreements that open a solve, in which the nodes find the natural size of everything.
//!
//! The first gives the likeliest and the largest of the nodes' terms in each row, the second a typical
//! one where the row's bounds do not settle its size, and the third a typical price.

use std::borrow::Cow;
use std::f64::consts::SQRT_2;

use serde::{Deserialize, Serialize};

use super::LocalProblem;
use super::level::{exponent, power_of_two};
use crate::agreement::{Agreed, Proposal};
use crate::cost::Terms;
use crate::sizes::{self, Hints, RowHints};

/// Sizes travel as octaves on either side of one, up to this many. Beyond it they hint at nothing.
const OCTAVES: i32 = 255;

/// The sizes that the solve starts from, and that its tests fall back on where a quantity vanishes.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Natural {
    pub variables: Vec<f64>,
    pub rows: Vec<f64>,
    /// Each row's multiplier, per unit of `cost`.
    pub multipliers: Vec<f64>,
    /// The price that each variable sees, per unit of `cost`.
    pub prices: Vec<f64>,
    /// The variables that no shared row reaches, even through local rows.
    apart: Vec<usize>,
    /// What a row's worth of a typical variable costs.
    pub cost: f64,
}

/// The agreement that is under way.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) enum Equilibration {
    Extremes,
    TypicalTerms(Vec<RowHints>),
}

impl Equilibration {
    pub fn propose(&self, local: &LocalProblem) -> Proposal {
        let terms = Hints::of(&known_terms(local))
            .terms_in(&local.a)
            .into_iter();
        match self {
            Self::Extremes => Proposal {
                maxima: terms.flat_map(rank).collect(),
                ..Proposal::default()
            },
            Self::TypicalTerms(rows) => {
                let asked = terms.zip(rows).filter(|(_, row)| row.needs_typical_term());
                let votes = asked.map(|(term, row)| row.tame(term).and_then(octave));
                Proposal {
                    sums: votes.flat_map(|vote| ballot(vote, local.nodes)).collect(),
                    ..Proposal::default()
                }
            }
        }
    }

    /// Gives the sizes, with the cost's still to be found, or else goes on to the next agreement.
    pub fn absorb(&mut self, local: &LocalProblem, agreed: &Agreed) -> Option<Natural> {
        let Self::TypicalTerms(rows) = self else {
            let ranks = agreed.maxima.as_chunks().0.iter().enumerate();
            let rows: Vec<RowHints> = ranks
                .map(|(row, &ranks)| row_hints(local, row, ranks))
                .collect();
            if rows.iter().any(RowHints::needs_typical_term) {
                *self = Self::TypicalTerms(rows);
                return None;
            }
            return Some(Natural::new(local, &rows, &vec![0.0; rows.len()]));
        };
        let mut typical_terms = vec![0.0; rows.len()];
        let asked = rows
            .iter()
            .zip(&mut typical_terms)
            .filter(|(row, _)| row.needs_typical_term());
        for ((_, typical), &votes) in asked.zip(agreed.means.as_chunks().0) {
            *typical = mean_size(votes);
        }
        Some(Natural::new(local, rows, &typical_terms))
    }
}

/// Two positive integers for a term, of which the likeliest has the highest first and the largest the
/// highest second; zeros for no term. The first's lowest bit says on which side of one it lies.
fn rank(term: f64) -> [i32; 2] {
    octave(term).map_or([0; 2], |octave| {
        [
            2 * (OCTAVES + 1 - octave.abs()) + i32::from(octave > 0),
            OCTAVES + 1 + octave,
        ]
    })
}

fn row_hints(local: &LocalProblem, row: usize, [likeliest, largest]: [i32; 2]) -> RowHints {
    if largest <= 0 {
        return RowHints::new(bound_size(local, row), 0.0, 0.0);
    }
    let distance = OCTAVES + 1 - likeliest / 2;
    let likeliest = if likeliest % 2 == 1 {
        distance
    } else {
        -distance
    };
    RowHints::new(
        bound_size(local, row),
        size_of(likeliest),
        size_of(largest - OCTAVES - 1),
    )
}

fn bound_size(local: &LocalProblem, row: usize) -> f64 {
    sizes::of_range(local.coupling.lower[row], local.coupling.upper[row])
}

/// The power of two nearest to a size.
fn octave(size: f64) -> Option<i32> {
    Some(exponent(SQRT_2 * size)).filter(|octave| octave.abs() <= OCTAVES)
}

fn size_of(octave: i32) -> f64 {
    power_of_two(octave.clamp(-OCTAVES, OCTAVES))
}

/// A node's part in a geometric mean. Times N, the agreed means are the voters and their octaves' sum.
fn ballot(vote: Option<i32>, nodes: usize) -> [i64; 2] {
    vote.map_or([0; 2], |octave| {
        [1, i64::from(octave)].map(|part| part * nodes as i64)
    })
}

/// The geometric mean of the votes, or zero.
fn mean_size([voters, octaves]: [i64; 2]) -> f64 {
    if voters > 0 {
        size_of((octaves as f64 / voters as f64).round() as i32)
    } else {
        0.0
    }
}

/// The node's terms. Of a cost that shows none, only the bounds are known.
pub(super) fn known_terms(local: &LocalProblem) -> Cow<'_, Terms> {
    local.cost.terms().map(Cow::Borrowed).unwrap_or_else(|| {
        let (lower, upper) = (0..local.a.columns()).map(|j| local.cost.bounds(j)).unzip();
        Cow::Owned(Terms {
            lower,
            upper,
            ..Terms::zero(local.a.columns())
        })
    })
}

impl Natural {
    /// The sizes that follow from the rows' bounds, which need no agreement.
    pub fn guess(local: &LocalProblem) -> Self {
        let rows: Vec<RowHints> = (0..local.a.rows())
            .map(|row| RowHints::new(bound_size(local, row), 0.0, 0.0))
            .collect();
        Self::new(local, &rows, &vec![0.0; rows.len()])
    }

    fn new(local: &LocalProblem, hints: &[RowHints], typical_terms: &[f64]) -> Self {
        let rows = sizes::of_rows(hints, typical_terms);
        let spans: Vec<f64> = hints
            .iter()
            .zip(&rows)
            .map(|(hints, &size)| hints.span(size))
            .collect();
        let terms = known_terms(local);
        let own = Hints::of(&terms);
        let reached = own.sizes_from_shared_rows(&terms, &sizes::fills(&local.a, &spans));
        let apart = (0..reached.len()).filter(|&j| reached[j] == 0.0).collect();
        let variables = own.complete(&terms, reached);
        let multipliers: Vec<f64> = spans.into_iter().map(f64::recip).collect();
        Self {
            prices: prices(local, &multipliers, &variables),
            variables,
            apart,
            rows,
            multipliers,
            cost: 1.0,
        }
    }

    /// This node's part in finding the cost's size: its variables' middle slope, in natural units.
    pub fn cost_ballot(&self, local: &LocalProblem) -> Vec<i64> {
        let mut slopes = local
            .cost
            .gradient_size(&self.variables)
            .unwrap_or_else(|| vec![0.0; self.prices.len()]);
        self.apart.iter().for_each(|&j| slopes[j] = 0.0);
        let middle = sizes::median(
            slopes
                .iter()
                .zip(&self.prices)
                .map(|(slope, price)| slope / price),
        );
        ballot(octave(middle), local.nodes).into()
    }

    /// Takes the agreed ballots. A variable apart sees no price but its own cost's.
    pub fn take_cost(&mut self, local: &LocalProblem, means: &[i64]) {
        let cost = mean_size([means[0], means[1]]);
        self.cost = if cost > 0.0 { cost } else { 1.0 };
        if let Some(slopes) = local.cost.gradient_size(&self.variables) {
            self.apart
                .iter()
                .filter(|&&j| slopes[j] > 0.0)
                .for_each(|&j| self.prices[j] = slopes[j] / self.cost);
        }
    }

    pub fn has_variables_apart(&self) -> bool {
        !self.apart.is_empty()
    }
}

/// |A|ᵀ·multipliers. A variable in no shared row gets the price at which its size is worth as much
/// as those of the node's others.
fn prices(local: &LocalProblem, multipliers: &[f64], sizes: &[f64]) -> Vec<f64> {
    let prices = local.a.transposed_magnitude_times(multipliers);
    let worth = sizes::median(prices.iter().zip(sizes).map(|(price, size)| price * size));
    let worth = if worth > 0.0 { worth } else { 1.0 };
    prices
        .into_iter()
        .zip(sizes)
        .map(|(price, size)| if price > 0.0 { price } else { worth / size })
        .collect()
}
