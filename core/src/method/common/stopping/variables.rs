//! The part of the stopping test that each node makes alone, on its own variables.

use super::{round_off, threshold};
use crate::cost::{Miss, Step};
use crate::method::common::encoding::{at_most, largest, rounded_log};
use crate::method::common::local::LocalProblem;
use crate::method::common::natural_sizes::NaturalSizes;
use crate::sizes;

/// A node's own forces on a variable may cancel, or be a penalty that is never paid. So only this
/// share of them counts.
const SHARE_OF_OWN_FORCES: f64 = 1e-3;
/// A local row that a step cannot meet exactly is met to this share of the node's numbers.
const LOCAL_ROUND_OFF: f64 = 1e-10;
/// A cost is known only to this share of its terms. That much is left out of a node's gap, which
/// could otherwise never close where the terms cancel to a least cost of zero.
const COST_NOISE: f64 = 128.0 * f64::EPSILON;
/// Beyond this many natural sizes a variable may have run away. Its noise may hide a true slope,
/// and so is added to the gap instead.
const NEAR: f64 = 1e3;

/// A local step that has been taken: `x` minimizes f_i + `w`ᵀA_i x + ½‖x − `center`‖² in the
/// step's weights.
pub struct TakenStep<'a> {
    pub x: &'a [f64],
    pub center: &'a [f64],
    pub weights: Step<'a>,
    pub w: &'a [f64],
    /// Those of the local rows and cones.
    pub local_multipliers: &'a [f64],
}

/// How far one node's variables are from minimizing the Lagrangian, or the worst over all nodes.
#[derive(Clone, Copy, Debug)]
pub struct Stationarity {
    /// The largest relative residual of a variable.
    pub residual: f64,
    /// Σ |residual|·|x|, allowing for [`COST_NOISE`].
    pub gap: f64,
}

impl Stationarity {
    /// Of a step's result, at the multipliers `w`.
    pub fn measure(
        local: &LocalProblem,
        natural: &NaturalSizes,
        step: &TakenStep,
        w: &[f64],
    ) -> Self {
        let changes: Vec<f64> = step.w.iter().zip(w).map(|(old, new)| old - new).collect();
        let shifts = local.a.transposed_times(&changes);
        let slopes = local.cost.gradient_size_at(step.x);
        let slopes = slopes.unwrap_or_else(|| vec![0.0; step.x.len()]);
        let sizes = force_sizes(local, natural, step, w, &slopes);

        let mut found = Self {
            residual: 0.0,
            gap: 0.0,
        };
        let mut excused = 0.0;
        for (j, &x) in step.x.iter().enumerate() {
            // The step's own optimality gives a subgradient of the Lagrangian, but for rounding.
            let weight = step.weights.weight(j);
            let rounding = f64::EPSILON * (weight * x.abs() + slopes[j]);
            let residual = (weight * (x - step.center[j]) + shifts[j]).abs() + rounding;
            found.residual = found.residual.max(residual / sizes[j]);
            found.gap += residual * x.abs();
            let noise = COST_NOISE * slopes[j] * x.abs();
            match x.abs() <= NEAR * natural.variables[j] {
                true => excused += noise,
                false => found.gap += noise,
            }
        }
        found.gap -= found.gap.min(excused);
        found
    }

    pub fn to_logs(self) -> [i32; 2] {
        [self.residual, self.gap].map(rounded_log)
    }

    pub fn from_logs(levels: [i32; 2]) -> Self {
        let [residual, gap] = levels.map(at_most);
        Self { residual, gap }
    }
}

/// The size that each variable's residual is relative to: that of the forces which balance in it.
fn force_sizes(
    local: &LocalProblem,
    natural: &NaturalSizes,
    step: &TakenStep,
    w: &[f64],
    slopes: &[f64],
) -> Vec<f64> {
    let prices = local.a.transposed_magnitude_times(w);
    let forces: Vec<f64> = prices.iter().zip(slopes).map(|(a, b)| a + b).collect();
    let own_costs = local.cost.gradient_size(&vec![0.0; prices.len()]);
    let pushes = match (local.cost.terms(), &own_costs) {
        (Some(terms), Some(_)) => terms.push_sizes(step.local_multipliers),
        // A cost that hides its terms hides its constraints too, which pass prices on.
        _ => vec![sizes::least(forces.iter().copied()); prices.len()],
    };
    // Local rows that depend on each other may have huge multipliers which cancel. So a push
    // counts only up to the node's largest other force, in natural sizes.
    let most_push = largest(
        forces
            .iter()
            .zip(&natural.prices)
            .map(|(force, size)| force / size),
    );
    // The largest force may be a penalty, and the least may be on its way to zero.
    let ordinary_force = sizes::nearest_to_one(forces);

    let mut sizes = prices;
    for (j, size) in sizes.iter_mut().enumerate() {
        let push = pushes[j].min(most_push * natural.prices[j]);
        // A cost of its own is no round-off, however large a penalty stands beside it.
        let has_own_cost = own_costs.as_ref().is_some_and(|costs| costs[j] > 0.0);
        let beside = if has_own_cost { 0.0 } else { ordinary_force };
        *size += SHARE_OF_OWN_FORCES * (slopes[j] + push)
            + round_off(local, beside, natural.cost * natural.prices[j]);
    }
    sizes
}

/// How far a step is from having done its work, by the cost's own terms: the largest relative miss
/// of a local row or cone, and the largest imbalance of a variable at the multipliers `w`.
///
/// While `stationary` is beyond the tolerance, the solve goes on whatever the imbalance is. It is
/// costly to find, and so is left out until then.
pub fn local_error(
    local: &LocalProblem,
    natural: &NaturalSizes,
    step: &TakenStep,
    w: &[f64],
    stationary: Stationarity,
) -> f64 {
    let Some(terms) = local.cost.terms() else {
        return 0.0;
    };
    let (x, threshold) = (step.x, threshold(local));
    let misses = terms.misses(x);
    let largest_size = largest(misses.iter().map(|miss| miss.size)).max(1.0);
    let relative =
        |miss: Miss| miss.distance / (miss.size + largest_size * LOCAL_ROUND_OFF / threshold);
    let violation = largest(misses.into_iter().map(relative));
    let is_stationary = stationary.residual <= threshold;
    if !is_stationary {
        return violation;
    }
    // Beside a cost that hides its terms, the known ones do not balance.
    let Some(slopes) = local.cost.gradient_size_at(x) else {
        return violation;
    };
    let multipliers = terms.binding_multipliers(x, step.local_multipliers, |miss| {
        relative(miss) <= threshold
    });
    let mut least_forces = force_sizes(local, natural, step, w, &slopes);
    least_forces
        .iter_mut()
        .zip(slopes)
        .for_each(|(force, slope)| *force += slope);
    let largest_x = largest(x.iter().copied());
    let magnitude = |j: usize| x[j].abs() + round_off(local, largest_x, natural.variables[j]);
    let prices = local.a.transposed_times(w);
    violation.max(terms.imbalance(x, &prices, &multipliers, &least_forces, magnitude))
}
