//! A local step that has no closed form: Newton's method, from Clarabel's answer where needed.
//!
//! Nothing is carried from one step to the next, so a resumed solve repeats the same bits.

use super::newton::Subproblem;
use super::{CostError, Terms};
use crate::conic::{Program, Verdict, natural_units};

/// Moves `x`, a first guess, to the solution.
pub(super) fn solve(problem: &Subproblem, x: &mut [f64]) -> Result<(), CostError> {
    let terms = problem.terms;
    let rows = terms.constraints.as_ref().map_or(0, |rows| rows.matrix.rows());
    if let Some(solution) = problem.polish(x.to_vec(), vec![0.0; rows]) {
        x.copy_from_slice(&solution);
        return Ok(());
    }
    let scalings = scalings(problem, x);
    // The last resort for a nearly singular step: a stiffer one has the same active set.
    let attempts = scalings.iter().map(|scaling| (scaling, 0.0)).chain([(&scalings[0], 1e-5), (&scalings[1], 1e-5)]);
    let mut unpolished = None;
    for ((units, cost_unit), stiffening) in attempts {
        let mut program = Program::new(*cost_unit);
        let block = program.add_block(terms, units);
        let diagonal: Vec<f64> = problem.diagonal.iter().map(|entry| entry * (1.0 + stiffening)).collect();
        let slope: Vec<f64> =
            (0..x.len()).map(|j| -problem.pull[j] - stiffening * problem.diagonal[j] * x[j]).collect();
        program.add_smooth(&block, &diagonal, problem.dense, &slope);
        let solution = program.solve().map_err(CostError::new)?;
        let found = solution.variables(&block);
        if let Some(solution) = problem.polish(found.clone(), solution.multipliers(&block.rows)) {
            x.copy_from_slice(&solution);
            return Ok(());
        }
        unpolished = unpolished.or_else(|| {
            (solution.verdict == Verdict::Solved && stiffening == 0.0).then(|| if_feasible(terms, found))?
        });
    }
    let found = unpolished
        .ok_or_else(|| CostError::new("Clarabel could not solve it; rescale or loosen the node's `constraints`"))?;
    x.copy_from_slice(&found);
    Ok(())
}

/// The point moved into the bounds, unless it then misses a local row.
fn if_feasible(terms: &Terms, mut x: Vec<f64>) -> Option<Vec<f64>> {
    for (j, x) in x.iter_mut().enumerate() {
        let lower = if terms.log[j] > 0.0 { terms.lower[j].max(f64::MIN_POSITIVE) } else { terms.lower[j] };
        *x = x.max(lower).min(terms.upper[j]);
    }
    let Some(rows) = &terms.constraints else { return Some(x) };
    let sizes: Vec<f64> = natural_units(terms, &[]).iter().zip(&x).map(|(unit, x)| unit.max(x.abs())).collect();
    let (sums, sizes) = (rows.matrix.times(&x), rows.matrix.magnitude_times(&sizes));
    let holds = |row: usize| (sums[row] - sums[row].clamp(rows.lower[row], rows.upper[row])).abs() <= 1e-8 * sizes[row];
    (0..sums.len()).all(holds).then_some(x)
}

/// Units for the variables and the cost, in the order in which to try them.
fn scalings(problem: &Subproblem, guess: &[f64]) -> [(Vec<f64>, f64); 3] {
    let roots: Vec<f64> = problem.diagonal.iter().map(|value| value.sqrt()).collect();
    let size = size_of_solution(problem, &roots, guess);
    let with_cost_unit = |units: Vec<f64>| {
        let slope = |j: usize| problem.pull[j].abs() + problem.terms.l1[j] + problem.diagonal[j] * units[j];
        let cost = |j: usize| slope(j) * units[j] + problem.terms.log[j];
        let cost_unit = (0..units.len()).map(cost).fold(0.0, f64::max);
        (units, cost_unit)
    };
    let natural = natural_units(problem.terms, &[]);
    [
        // The Hessian gets a unit diagonal.
        (roots.iter().map(|root| size / root).collect(), size * size),
        // For a step that starts far outside the constraints, or that they let go far.
        with_cost_unit(natural.clone()),
        with_cost_unit(natural.iter().zip(guess).map(|(unit, x)| unit.max(x.abs())).collect()),
    ]
}

fn size_of_solution(problem: &Subproblem, roots: &[f64], guess: &[f64]) -> f64 {
    let mut size = guess.iter().zip(roots).map(|(x, root)| (x * root).abs()).fold(0.0, f64::max);
    if let Some(rows) = &problem.terms.constraints {
        for row in 0..rows.matrix.rows() {
            let reach: f64 = rows.matrix.row(row).map(|(j, entry)| entry.abs() / roots[j]).sum();
            if reach > 0.0 {
                size = size.max(0f64.clamp(rows.lower[row], rows.upper[row]).abs() / reach);
            }
        }
    }
    if size > 0.0 { size } else { 1.0 }
}

/// Whether the bounds and local rows leave a point.
pub(super) fn has_feasible_point(terms: &Terms) -> bool {
    let positive = |(&lower, &log): (&f64, &f64)| if log > 0.0 { lower.max(0.0) } else { lower };
    let domain = Terms {
        lower: terms.lower.iter().zip(&terms.log).map(positive).collect(),
        upper: terms.upper.clone(),
        constraints: terms.constraints.clone(),
        ..Terms::zero(terms.variables())
    };
    let mut program = Program::new(1.0);
    program.add_block(&domain, &natural_units(&domain, &[]));
    program.solve().map_or(true, |solution| solution.verdict != Verdict::Infeasible)
}
