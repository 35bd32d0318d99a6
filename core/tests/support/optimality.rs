//! The conditions of optimality, checked one by one on a problem whose numbers are near one.
//!
//! They need no other solver's answer, and they show faults that the objective hides: a row that is
//! off, a wrong price, or a cheap period beside one that costs a billion times more.

use qdpj_core::cost::{Step, Terms};
use qdpj_core::matrix::Matrix;

use super::Problem;

/// The default tolerance. A constraint may be missed by this share of its terms.
const MISS: f64 = 1e-6;
/// A variable may be this far from its best response to the prices.
const DISPLACEMENT: f64 = 1e-5;
/// What counts as zero beside numbers near one.
const NIL: f64 = 1e-8;

impl Problem {
    /// The first condition that a point and its multipliers fail, if there is one.
    pub fn flaw(&self, x: &[Vec<f64>], multipliers: &[f64]) -> Option<String> {
        let mut nodes = self.nodes.iter().zip(x).enumerate();
        let of_nodes = nodes.find_map(|(node, ((a, terms), x))| {
            let flaw =
                broken_constraint(terms, x).or_else(|| better_response(a, terms, x, multipliers));
            Some(format!("at node {node}, {}", flaw?))
        });
        self.flaw_of_shared_rows(x, multipliers).or(of_nodes)
    }

    /// Each row must hold, and be at the bound that its multiplier presses on.
    fn flaw_of_shared_rows(&self, x: &[Vec<f64>], multipliers: &[f64]) -> Option<String> {
        let mut sizes = vec![0.0; multipliers.len()];
        for ((a, _), x) in self.nodes.iter().zip(x) {
            for (size, terms) in sizes.iter_mut().zip(a.magnitude_times(x)) {
                *size += terms;
            }
        }
        for (row, sum) in self.sums(x).into_iter().enumerate() {
            let (lower, upper) = (self.coupling.lower[row], self.coupling.upper[row]);
            let wanted = match multipliers[row] {
                price if price > NIL => upper,
                price if price < -NIL => lower,
                _ => sum.clamp(lower, upper),
            };
            if !is_near(sum, wanted, sizes[row]) {
                let price = multipliers[row];
                return Some(format!(
                    "row {row} is {sum:e} at a price of {price:e}, not {wanted:e}"
                ));
            }
        }
        None
    }
}

fn is_near(sum: f64, wanted: f64, size: f64) -> bool {
    (sum - wanted).abs() <= MISS * size + NIL
}

fn broken_constraint(terms: &Terms, x: &[f64]) -> Option<String> {
    for (j, &x) in x.iter().enumerate() {
        let (lower, upper) = terms.domain(j);
        // The change of units may have moved it by a rounding error.
        if !is_near(x, x.clamp(lower, upper), 0.0) {
            return Some(format!("variable {j} is {x:e}, outside its bounds"));
        }
    }
    if let Some(rows) = &terms.constraints {
        let sizes = rows.matrix.magnitude_times(x);
        for (row, sum) in rows.matrix.times(x).into_iter().enumerate() {
            let wanted = sum.clamp(rows.lower[row], rows.upper[row]);
            if !is_near(sum, wanted, sizes[row]) {
                return Some(format!("local row {row} is {sum:e}, not {wanted:e}"));
            }
        }
    }
    let magnitudes: Vec<f64> = x.iter().map(|x| x.abs() + NIL / MISS).collect();
    let miss = terms.cones.as_ref()?.relative_miss(x, &magnitudes);
    (miss > MISS).then(|| format!("a cone is missed by {miss:e}"))
}

/// A node's x minimizes its cost at the prices exactly if a proximal step from x stays there. Each
/// variable's weight is the size of its gradient's terms, so its move is a relative residual.
fn better_response(a: &Matrix, terms: &Terms, x: &[f64], multipliers: &[f64]) -> Option<String> {
    let mut cost = terms.clone().into_cost();
    let slopes = cost.gradient_size_at(x).unwrap();
    let mut weights = a.transposed_magnitude_times(multipliers);
    for (weight, slope) in weights.iter_mut().zip(slopes) {
        *weight += 1.0 + slope;
    }
    // Local rows and cones pass one variable's gradient on to the others.
    if terms.constraints.is_some() || terms.cones.is_some() {
        let largest = weights.iter().copied().fold(0.0, f64::max);
        weights.fill(largest);
    }
    let prices = a.transposed_times(multipliers);
    let center: Vec<f64> = (0..x.len())
        .map(|j| x[j] - prices[j] / weights[j])
        .collect();
    let mut response = vec![0.0; x.len()];
    cost.prox(&center, Step::new(1.0, &weights), &mut response)
        .unwrap();
    // Far out, a move may be lost in rounding.
    let doubt = |j: usize| f64::EPSILON * x[j].abs();
    let j = (0..x.len()).find(|&j| (response[j] - x[j]).abs() + doubt(j) > DISPLACEMENT)?;
    Some(format!(
        "the prices move variable {j} from {:e} to {:e}",
        x[j], response[j]
    ))
}
