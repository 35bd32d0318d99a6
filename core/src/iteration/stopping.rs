//! When a solve has converged: the three residuals of optimality, as in PDLP, OSQP and SCS.
//!
//! Each row must hold, and each variable be stationary, to within the tolerance of the terms that
//! make it up. What they miss by must also be worth little beside the objective: that is the gap.
//! So that a quantity which tends to zero can converge, every size has the same [`floor`].

use serde::{Deserialize, Serialize};

use super::LocalProblem;
use super::equilibration::Natural;
use super::frame::Frame;
use super::level::{at_least, at_most, largest, level};
use super::state::{Point, State};
use crate::sizes::median;

/// The residuals must fall this far below the tolerance, so that the point is within it too.
const STRICTNESS: f64 = 0.25;
/// A size counts as at least this share of the usual one of its kind.
const SHARE_OF_USUAL: f64 = 1e-4;
/// A cost's terms may cancel, or be a penalty that is never paid. So only this share of them counts.
const SHARE_OF_SLOPE: f64 = 1e-3;
/// A residual below this share of its natural size is round-off.
const ROUND_OFF: f64 = 1e-13;
/// The objective is what people compare, and a row's miss changes it at first order. So the rows'
/// gap is held to this share of the tolerance.
const OBJECTIVE_SHARE: f64 = 0.05;

/// An audit's sizes hold for this many iterations, and a quarter of those before it.
const AUDIT_SPAN: u64 = 20;
/// A node's share of the objective is cut off here. The largest cost then stands in for their sum.
const LARGEST_SHARE: f64 = (1u64 << 60) as f64;

/// What a relative residual must not exceed.
pub(super) fn threshold(local: &LocalProblem) -> f64 {
    STRICTNESS * local.settings.tolerance
}

/// The least that a size counts as, given the usual one of its kind. Both are in natural units.
fn floor(local: &LocalProblem, usual: f64) -> f64 {
    SHARE_OF_USUAL * usual + ROUND_OFF / threshold(local)
}

/// The least that a multiplier or a price counts as, over its natural size per unit of cost.
/// The usual one is their mean, since most of them may be zero.
fn price_floor(local: &LocalProblem, natural: &Natural, w: &[f64]) -> f64 {
    let total: f64 = w
        .iter()
        .zip(&natural.multipliers)
        .map(|(w, size)| w.abs() / size)
        .sum();
    natural.cost * floor(local, total / (natural.cost * w.len() as f64))
}

/// How far one node's variables are from minimizing the Lagrangian, or the worst over all nodes.
#[derive(Clone, Copy, Debug)]
pub(super) struct Stationarity {
    /// The largest relative residual of a variable.
    pub residual: f64,
    /// Σ |residual|·|x|.
    pub gap: f64,
}

impl Stationarity {
    /// Of the last local step's result, at the multipliers `w`.
    pub fn measure(local: &LocalProblem, state: &State, w: &[f64]) -> Self {
        let State {
            metric,
            natural,
            current,
            latest,
            ..
        } = state;
        let changes: Vec<f64> = current
            .w
            .iter()
            .zip(w)
            .map(|(old, new)| old - new)
            .collect();
        let shifts = local.a.transposed_times(&changes);
        let prices = local.a.transposed_magnitude_times(w);
        let slopes = local
            .cost
            .gradient_size(&latest.x)
            .unwrap_or_else(|| vec![0.0; prices.len()]);
        let least_price = price_floor(local, natural, w);
        let mut found = Self {
            residual: 0.0,
            gap: 0.0,
        };
        for (j, &x) in latest.x.iter().enumerate() {
            // The step's own optimality gives the Lagrangian's subgradient, as far as rounding lets it.
            let weight = metric.rho * metric.variable_weights[j];
            let rounding = f64::EPSILON * (weight * x.abs() + slopes[j]);
            let residual = (weight * (x - current.x[j]) + shifts[j]).abs() + rounding;
            let size = prices[j] + SHARE_OF_SLOPE * slopes[j] + least_price * natural.prices[j];
            found.residual = found.residual.max(residual / size);
            found.gap += residual * x.abs();
        }
        found
    }

    pub fn to_levels(self) -> [i32; 2] {
        [self.residual, self.gap].map(level)
    }

    pub fn from_levels(levels: [i32; 2]) -> Self {
        let [residual, gap] = levels.map(at_most);
        Self { residual, gap }
    }
}

/// The relative residuals of a point, which all nodes share.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(super) struct Residuals {
    /// Of the rows from their ranges.
    pub violation: f64,
    /// That, or of the rows from the bounds that their multipliers press on, or the rows' gap.
    pub primal: f64,
    /// Of the variables, or their gap.
    pub dual: f64,
}

/// The sizes that only an agreement of their own can give: the *audit*.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Audit {
    /// The largest |A_i||x_i| of each row.
    terms: Vec<f64>,
    objective: f64,
    /// The last iteration in which they may stand against another audit.
    holds_until: u64,
}

impl Audit {
    /// From the levels of the rows' largest terms.
    pub fn new(terms: &[i32], objective: f64, iteration: u64) -> Self {
        let terms = terms.iter().map(|&level| at_least(level)).collect();
        Self {
            terms,
            objective,
            holds_until: iteration + AUDIT_SPAN + iteration / 4,
        }
    }
}

fn recent_audit(state: &State) -> Option<&Audit> {
    state
        .audit
        .as_ref()
        .filter(|audit| state.iteration <= audit.holds_until)
}

/// The size that each row's residual is relative to. Without a recent audit, it is a generous guess.
pub(super) fn row_sizes(local: &LocalProblem, frame: &Frame, state: &State) -> Vec<f64> {
    let (natural, audit) = (&state.natural.rows, recent_audit(state));
    let mut sizes = Vec::with_capacity(natural.len());
    for (row, sum) in state.latest.s.iter().enumerate() {
        let terms = match audit {
            Some(audit) => audit.terms[row],
            None => natural[row]
                .max(state.magnitude / (local.nodes as f64 * state.metric.row_weights[row].sqrt())),
        };
        sizes.push(terms.max((sum + frame.origin[row]).abs()));
    }
    let least = floor(
        local,
        median(
            sizes
                .iter()
                .zip(natural)
                .map(|(size, natural)| size / natural),
        ),
    );
    sizes
        .iter()
        .zip(natural)
        .map(|(size, natural)| size + least * natural)
        .collect()
}

/// The least that the objective counts as, given Σ |multiplier|·(size of the row).
fn least_objective(local: &LocalProblem, natural: &Natural, stake: f64) -> f64 {
    (stake + natural.cost) * ROUND_OFF / threshold(local)
}

/// The unit in which the objective is agreed.
fn objective_unit(local: &LocalProblem, frame: &Frame, state: &State) -> f64 {
    let sums = state
        .latest
        .s
        .iter()
        .zip(&frame.origin)
        .map(|(sum, origin)| (sum + origin).abs());
    let stake: f64 = sums
        .zip(&state.latest.w)
        .map(|(sum, w)| sum * w.abs())
        .sum();
    least_objective(local, &state.natural, stake)
}

/// A node's integer for the objective, given its cost.
pub(super) fn objective_share(
    local: &LocalProblem,
    frame: &Frame,
    state: &State,
    cost: f64,
) -> i64 {
    (cost * local.nodes as f64 / objective_unit(local, frame, state))
        .clamp(-LARGEST_SHARE, LARGEST_SHARE)
        .round() as i64
}

/// |Σ f_i|, from the mean of the shares and the level of the largest |f_i|.
pub(super) fn objective_size(
    local: &LocalProblem,
    frame: &Frame,
    state: &State,
    mean: i64,
    largest_cost: i32,
) -> f64 {
    let unit = objective_unit(local, frame, state);
    let fits = at_most(largest_cost) * local.nodes as f64 <= LARGEST_SHARE * unit;
    if fits {
        (mean as f64 * unit).abs()
    } else {
        at_least(largest_cost)
    }
}

/// An estimate of a sum over the nodes from its largest term: between that and N times that.
fn over_all_nodes(largest: f64, nodes: usize) -> f64 {
    largest * (nodes as f64).sqrt()
}

impl Residuals {
    /// Of the last step's result.
    pub fn measure(
        local: &LocalProblem,
        frame: &Frame,
        state: &State,
        variables: Stationarity,
    ) -> Self {
        let State {
            natural,
            quantizer,
            latest: Point { w, s, .. },
            ..
        } = state;
        let least_price = price_floor(local, natural, w);
        let (mut violation, mut slackness, mut gap, mut stake) = (0.0, 0.0, 0.0, 0.0);
        for (row, size) in row_sizes(local, frame, state).into_iter().enumerate() {
            let doubt = quantizer.doubt(row);
            let (price, slack) = (w[row].abs(), frame.distance(row, s[row], w[row], doubt));
            violation = largest([violation, frame.distance(row, s[row], 0.0, doubt) / size]);
            // A row is at the bound that its multiplier presses on, or else that multiplier is nil.
            slackness = largest([
                slackness,
                (slack / size).min(price / (least_price * natural.multipliers[row])),
            ]);
            gap += price * slack;
            stake += price * size;
        }
        let objective = recent_audit(state).map_or(f64::INFINITY, |audit| audit.objective);
        let least = least_objective(local, natural, stake);
        Self {
            violation,
            primal: largest([
                violation,
                slackness,
                gap / (OBJECTIVE_SHARE * objective + least),
            ]),
            dual: variables
                .residual
                .max(over_all_nodes(variables.gap, local.nodes) / (objective + least)),
        }
    }
}
