//! The agreements that open a solve, in which the nodes find the natural size of everything.
//!
//! A *natural size* is a first guess at how large a row, variable, multiplier or cost will be. The
//! guesses set the first weights, so that a model in watts solves like the same one in megawatts.
//! The module `sizes` has the rules. They need what no single node knows, so the nodes agree on:
//!
//! 1. the largest of the nodes' terms in each row, and the likeliest, which is the one nearest to
//!    1;
//! 2. the geometric mean of the terms, for rows whose bounds do not settle their size, if there are
//!    any;
//! 3. the size of the cost, as the geometric mean of the nodes' typical slopes.

use std::f64::consts::SQRT_2;

use serde::{Deserialize, Serialize};

use super::encoding::{exponent, power_of_two};
use crate::agreement::{Agreed, Proposal};
use crate::method::common::local::LocalProblem;
use crate::sizes::{self, Hints, RowHints};

/// A size travels as its *octave*, the exponent of the nearest power of two. One beyond this many
/// octaves from 1 is taken to say nothing.
const OCTAVES: i32 = 255;
/// A variable that fills less than this share of its rows will not set their prices, so it has no
/// vote on the size of the cost.
const LEAST_VOTING_SHARE: f64 = 1e-4;

/// The sizes that the solve starts from, and that its tests fall back on where a quantity vanishes.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct NaturalSizes {
    /// The size of each of this node's variables.
    pub variables: Vec<f64>,
    /// The size of each shared row.
    pub rows: Vec<f64>,
    /// The size of each row's multiplier, per unit of `cost`.
    pub multipliers: Vec<f64>,
    /// The size of the price |A|ᵀw that each variable sees, per unit of `cost`.
    pub prices: Vec<f64>,
    /// The variables that no shared row reaches, even through local rows.
    uncoupled: Vec<usize>,
    /// What it typically costs to move a row by its own size.
    pub cost: f64,
}

/// Which of the first two agreements is under way.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Sizing {
    Extremes,
    TypicalTerms(Vec<RowHints>),
}

impl Sizing {
    pub fn propose(&self, local: &LocalProblem) -> Proposal {
        let terms = Hints::of(&local.known_terms()).terms_in(&local.a);
        let mut proposal = Proposal::default();
        match self {
            Self::Extremes => proposal.maxima = terms.into_iter().flat_map(ranks).collect(),
            Self::TypicalTerms(rows) => {
                for (row, term) in rows.iter().zip(terms) {
                    if row.needs_typical_term() {
                        proposal
                            .sums
                            .extend(vote(row.limit_influence(term), local.nodes));
                    }
                }
            }
        }
        proposal
    }

    /// Gives the sizes, with the cost's still to be found. Gives `None` if the second agreement
    /// must come first.
    pub fn absorb(&mut self, local: &LocalProblem, agreed: &Agreed) -> Option<NaturalSizes> {
        let mut typical_terms = vec![0.0; local.a.rows()];
        match self {
            Self::Extremes => {
                let ranks = agreed.maxima.as_chunks().0.iter().enumerate();
                let rows: Vec<_> = ranks
                    .map(|(row, &ranks)| row_hints(local, row, ranks))
                    .collect();
                if rows.iter().any(RowHints::needs_typical_term) {
                    *self = Self::TypicalTerms(rows);
                    return None;
                }
                Some(NaturalSizes::new(local, &rows, &typical_terms))
            }
            Self::TypicalTerms(rows) => {
                let asked = (0..rows.len()).filter(|&row| rows[row].needs_typical_term());
                for (row, &votes) in asked.zip(agreed.means.as_chunks().0) {
                    typical_terms[row] = geometric_mean(votes);
                }
                Some(NaturalSizes::new(local, rows, &typical_terms))
            }
        }
    }
}

/// Encodes a node's term in a row as two integers, whose maxima over the nodes give the term
/// nearest to 1 and the largest term. The first rises with the nearness, and its lowest bit says
/// whether the term is above 1. A node that has no term sends zeros.
fn ranks(term: f64) -> [i32; 2] {
    let Some(octave) = octave(term) else {
        return [0; 2];
    };
    let nearness = OCTAVES + 1 - octave.abs();
    [2 * nearness + i32::from(octave > 0), OCTAVES + 1 + octave]
}

/// Decodes the maxima of all nodes' [`ranks`].
fn row_hints(local: &LocalProblem, row: usize, [likeliest, largest]: [i32; 2]) -> RowHints {
    let bound = sizes::of_range(local.coupling.lower[row], local.coupling.upper[row]);
    if largest <= 0 {
        return RowHints::new(bound, 0.0, 0.0);
    }
    let distance = OCTAVES + 1 - likeliest / 2;
    let likeliest = if likeliest % 2 == 1 {
        distance
    } else {
        -distance
    };
    RowHints::new(bound, size_of(likeliest), size_of(largest - OCTAVES - 1))
}

/// The exponent of the power of two nearest to a size.
fn octave(size: f64) -> Option<i32> {
    Some(exponent(SQRT_2 * size)).filter(|octave| octave.abs() <= OCTAVES)
}

fn size_of(octave: i32) -> f64 {
    power_of_two(octave.clamp(-OCTAVES, OCTAVES))
}

/// A node's part in a geometric mean; a size of zero abstains. It is sent times N, so that the
/// agreed means are the number of voters and the sum of their octaves.
fn vote(size: f64, nodes: usize) -> [i64; 2] {
    match octave(size) {
        Some(octave) => [nodes as i64, i64::from(octave) * nodes as i64],
        None => [0; 2],
    }
}

/// The geometric mean from the agreed [`vote`]s. It is zero if all nodes have abstained.
fn geometric_mean([voters, octaves]: [i64; 2]) -> f64 {
    if voters > 0 {
        size_of((octaves as f64 / voters as f64).round() as i32)
    } else {
        0.0
    }
}

impl NaturalSizes {
    /// The sizes that follow from the rows' bounds, which need no agreement.
    pub fn guess(local: &LocalProblem) -> Self {
        let rows: Vec<_> = (0..local.a.rows())
            .map(|row| row_hints(local, row, [0; 2]))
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
        Self::of_rows(local, rows, spans)
    }

    /// The natural sizes once each (row, size) of `corrections` has replaced that row's guess. The
    /// size of the cost is not known yet, and is set by a later step.
    pub fn corrected(&self, local: &LocalProblem, corrections: &[(usize, f64)]) -> Self {
        let mut rows = self.rows.clone();
        let mut spans: Vec<f64> = self.multipliers.iter().map(|size| size.recip()).collect();
        for &(row, size) in corrections {
            (rows[row], spans[row]) = (size, size);
        }
        Self::of_rows(local, rows, spans)
    }

    /// See [`RowHints::span`] for the `spans`.
    fn of_rows(local: &LocalProblem, rows: Vec<f64>, spans: Vec<f64>) -> Self {
        let terms = local.known_terms();
        let own = Hints::of(&terms);
        let reached = own.sizes_from_shared_rows(&terms, &local.a, &spans);
        let uncoupled = (0..reached.len()).filter(|&j| reached[j] == 0.0).collect();
        let variables = own.complete(&terms, reached);

        let multipliers: Vec<f64> = spans.into_iter().map(f64::recip).collect();
        let prices = prices(local, &multipliers, &variables);
        Self {
            variables,
            rows,
            multipliers,
            prices,
            uncoupled,
            cost: 1.0,
        }
    }

    /// The agreement on the cost's size, which may carry a method's own `maxima` too. Each node
    /// votes for the median of its variables' slopes, in natural units.
    pub fn propose_cost(&self, local: &LocalProblem, maxima: Vec<i32>) -> Proposal {
        let mut slopes = local.slopes(&self.variables);
        // These variables have no effect on the multipliers. The median skips zeros.
        for &j in &self.uncoupled {
            slopes[j] = 0.0;
        }
        let costs = (0..slopes.len())
            .filter(|&j| self.prices[j] * self.variables[j] >= LEAST_VOTING_SHARE)
            .map(|j| slopes[j] / self.prices[j]);
        Proposal {
            sums: vote(sizes::median(costs), local.nodes).into(),
            units: None,
            maxima,
        }
    }

    /// Takes the agreed votes on the cost's size.
    pub fn absorb_cost(&mut self, local: &LocalProblem, agreed: &Agreed) {
        let cost = geometric_mean([agreed.means[0], agreed.means[1]]);
        self.cost = if cost > 0.0 { cost } else { 1.0 };
        let slopes = local.slopes(&self.variables);
        // An uncoupled variable sees no price, so its own slope takes the place of one.
        for &j in self.uncoupled.iter().filter(|&&j| slopes[j] > 0.0) {
            self.prices[j] = slopes[j] / self.cost;
        }
    }

    /// How many times its natural size each variable is. It is zero for one that has a bound ahead
    /// of it, and so cannot run away.
    pub fn growth(&self, local: &LocalProblem, x: &[f64]) -> impl Iterator<Item = f64> {
        x.iter()
            .zip(&self.variables)
            .enumerate()
            .map(|(j, (&x, size))| {
                let (lower, upper) = local.cost.bounds(j);
                let bound_ahead = if x > 0.0 { upper } else { lower };
                if bound_ahead.is_finite() {
                    0.0
                } else {
                    x.abs() / size
                }
            })
    }

    pub fn has_uncoupled_variables(&self) -> bool {
        !self.uncoupled.is_empty()
    }
}

/// |A|ᵀ·multipliers. A variable in no shared row gets the price at which price × size is the median of
/// that product over the node's other variables.
fn prices(local: &LocalProblem, multipliers: &[f64], sizes: &[f64]) -> Vec<f64> {
    let mut prices = local.a.transposed_magnitude_times(multipliers);
    let typical = sizes::median(prices.iter().zip(sizes).map(|(price, size)| price * size));
    let typical = if typical > 0.0 { typical } else { 1.0 };
    for (price, size) in prices.iter_mut().zip(sizes) {
        if *price == 0.0 {
            *price = typical / size;
        }
    }
    prices
}
