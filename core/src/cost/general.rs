//! A local step that has no closed form: Newton's method, from Clarabel's answer where it fails alone.

use super::subproblem::Subproblem;
use super::{Constraints, CostError, Terms, sparse};
use crate::conic::{Program, Verdict};
use crate::sizes;

/// A nearly singular step is tried again this much stiffer, which leaves its active set alone.
const STIFFENING: f64 = 1e-5;
/// Clarabel's own answer stands if it keeps each row to this share of the row's size.
const ROW_TOLERANCE: f64 = 1e-8;

/// Moves `x` and the local rows' `multipliers` to the solution. `newton` tries to do the same, and
/// says whether it succeeded.
pub(super) fn solve(
    problem: &Subproblem,
    x: &mut [f64],
    multipliers: &mut [f64],
    mut newton: impl FnMut(&mut [f64], &mut [f64]) -> bool,
) -> Result<(), CostError> {
    if newton(x, multipliers) {
        return Ok(());
    }
    problem.minimize_each(x);
    let terms = problem.terms;
    let (guess, scalings) = (x.to_vec(), scalings(problem, x));
    let stiffened = scalings[..2].iter().map(|scaling| (scaling, STIFFENING));
    let mut unpolished = None;
    for ((units, cost_unit), stiffening) in scalings
        .iter()
        .map(|scaling| (scaling, 0.0))
        .chain(stiffened)
    {
        let mut program = Program::new(*cost_unit);
        let block = program.add_block(terms, units);
        let diagonal: Vec<f64> = problem
            .diagonal
            .iter()
            .map(|entry| entry * (1.0 + stiffening))
            .collect();
        let slope: Vec<f64> = (0..x.len())
            .map(|j| -problem.pull[j] - stiffening * problem.diagonal[j] * guess[j])
            .collect();
        program.add_smooth(&block, &diagonal, problem.dense, &slope);
        let solution = program
            .solve()
            .map_err(|refusal| CostError::new(refusal.to_string()))?;
        let (found, found_multipliers) = (
            solution.variables(&block),
            solution.multipliers(&block.rows),
        );
        x.copy_from_slice(&found);
        multipliers.copy_from_slice(&found_multipliers);
        if newton(x, multipliers) {
            return Ok(());
        }
        if unpolished.is_none() && solution.verdict == Verdict::Solved && stiffening == 0.0 {
            unpolished = if_feasible(terms, found).map(|found| (found, found_multipliers));
        }
    }
    let (found, found_multipliers) = unpolished.ok_or_else(|| {
        CostError::new("Clarabel could not solve it; rescale or loosen the node's `constraints`")
    })?;
    x.copy_from_slice(&found);
    multipliers.copy_from_slice(&found_multipliers);
    Ok(())
}

/// The point moved into the bounds, unless it then misses a local row.
fn if_feasible(terms: &Terms, mut x: Vec<f64>) -> Option<Vec<f64>> {
    for (j, x) in x.iter_mut().enumerate() {
        let lower = if terms.log[j] > 0.0 {
            terms.lower[j].max(f64::MIN_POSITIVE)
        } else {
            terms.lower[j]
        };
        *x = x.max(lower).min(terms.upper[j]);
    }
    let Some(rows) = &terms.constraints else {
        return Some(x);
    };
    let sizes: Vec<f64> = sizes::of_variables(terms)
        .iter()
        .zip(&x)
        .map(|(unit, x)| unit.max(x.abs()))
        .collect();
    let (sums, sizes) = (rows.matrix.times(&x), rows.matrix.magnitude_times(&sizes));
    let holds = |row: usize| {
        (sums[row] - sums[row].clamp(rows.lower[row], rows.upper[row])).abs()
            <= ROW_TOLERANCE * sizes[row]
    };
    (0..sums.len()).all(holds).then_some(x)
}

/// Units for the variables and the cost, in the order in which to try them.
fn scalings(problem: &Subproblem, guess: &[f64]) -> [(Vec<f64>, f64); 3] {
    let roots: Vec<f64> = problem.diagonal.iter().map(|value| value.sqrt()).collect();
    let size = size_of_solution(problem, &roots, guess);
    let with_cost_unit = |units: Vec<f64>| {
        let slope =
            |j: usize| problem.pull[j].abs() + problem.terms.l1[j] + problem.diagonal[j] * units[j];
        let cost = |j: usize| slope(j) * units[j] + problem.terms.log[j];
        let cost_unit = (0..units.len()).map(cost).fold(0.0, f64::max);
        (units, cost_unit)
    };
    let natural = sizes::of_variables(problem.terms);
    [
        // The Hessian gets a unit diagonal.
        (roots.iter().map(|root| size / root).collect(), size * size),
        // For a step that starts far outside the constraints, or that they let go far.
        with_cost_unit(natural.clone()),
        with_cost_unit(
            natural
                .iter()
                .zip(guess)
                .map(|(unit, x)| unit.max(x.abs()))
                .collect(),
        ),
    ]
}

fn size_of_solution(problem: &Subproblem, roots: &[f64], guess: &[f64]) -> f64 {
    let mut size = guess
        .iter()
        .zip(roots)
        .map(|(x, root)| (x * root).abs())
        .fold(0.0, f64::max);
    if let Some(rows) = &problem.terms.constraints {
        for row in 0..rows.matrix.rows() {
            let reach: f64 = rows
                .matrix
                .row(row)
                .map(|(j, entry)| entry.abs() / roots[j])
                .sum();
            if reach > 0.0 {
                size = size.max(0f64.clamp(rows.lower[row], rows.upper[row]).abs() / reach);
            }
        }
    }
    if size > 0.0 { size } else { 1.0 }
}

/// Whether the bounds and local rows leave a point. Finding one settles it; else Clarabel must prove that none is left.
pub(super) fn has_feasible_point(
    terms: &Terms,
    rows: &Constraints,
) -> Result<bool, sparse::TooDense> {
    let domain = terms.without_cost();
    let units = sizes::of_variables(&domain);
    let curvature: Vec<f64> = units.iter().map(|unit| 1.0 / (unit * unit)).collect();
    let (zeros, mut multipliers) = (vec![0.0; units.len()], vec![0.0; rows.matrix.rows()]);
    if sparse::Solver::new(&domain, rows)?.solve(
        &domain,
        &curvature,
        &zeros,
        &mut multipliers,
        &mut zeros.clone(),
    ) {
        return Ok(true);
    }
    let mut program = Program::new(1.0);
    program.add_block(&domain, &units);
    Ok(program
        .solve()
        .map_or(true, |solution| solution.verdict != Verdict::Infeasible))
}
