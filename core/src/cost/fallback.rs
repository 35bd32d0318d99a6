//! The last resort of the iterative solvers: a new start from Clarabel's answer.
//!
//! The solvers are exact and quick near the solution, but may give up far from it. An
//! interior-point method is robust from anywhere, but slow and less exact. So a step goes as
//! follows:
//!
//! 1. The solver starts from the last step. That almost always succeeds.
//! 2. Clarabel solves the step, and the solver polishes its answer. Clarabel's success depends on
//!    the units in which it gets the problem, so several are tried.
//! 3. If no answer can be polished, Clarabel's own stands, provided that it is feasible.
//!
//! For exponential and power cones, and for `log` terms, Clarabel calls the system's `exp` and
//! `log`. After such a step, machines with different C libraries may differ in the last bits.

use super::CostError;
use super::subproblem::Subproblem;
use crate::conic::{Program, Verdict};
use crate::matrix::max_norm;
use crate::sizes;
use crate::terms::Terms;

/// A nearly singular step is tried again with its diagonal raised by this share. That is too little
/// to change its active set, so the answer still makes a good start.
const STIFFENING: f64 = 1e-5;
/// Clarabel's own answer stands if it keeps each row to this share of the row's size.
const ROW_TOLERANCE: f64 = 1e-8;

/// The units in which Clarabel is given a step.
struct Units {
    variables: Vec<f64>,
    cost: f64,
}

struct Answer {
    x: Vec<f64>,
    multipliers: Vec<f64>,
    is_solved: bool,
}

/// Moves `x` and the local `multipliers` to the solution. `attempt` is the solver: it tries to do
/// the same from where they are, and returns whether it succeeded.
pub(super) fn solve(
    problem: &Subproblem,
    x: &mut [f64],
    multipliers: &mut [f64],
    mut attempt: impl FnMut(&mut [f64], &mut [f64]) -> bool,
) -> Result<(), CostError> {
    if attempt(x, multipliers) {
        return Ok(());
    }
    // The failed attempt may have left x anywhere. Each variable's own minimizer is a safer guess
    // at the solution's size.
    problem.minimize_each(x);
    let guess = x.to_vec();
    let [of_hessian, natural, widened] = choices_of_units(problem, &guess);
    let attempts = [
        (&of_hessian, 0.0),
        (&natural, 0.0),
        (&widened, 0.0),
        (&of_hessian, STIFFENING),
        (&natural, STIFFENING),
    ];
    let mut unpolished = None;
    for (units, stiffening) in attempts {
        let answer = ask_clarabel(problem, units, stiffening, &guess)?;
        x.copy_from_slice(&answer.x);
        multipliers.copy_from_slice(&answer.multipliers);
        if attempt(x, multipliers) {
            return Ok(());
        }
        // A stiffened answer solves another problem, so it serves only as a start.
        if unpolished.is_none() && answer.is_solved && stiffening == 0.0 {
            unpolished = if_feasible(problem.terms, answer);
        }
    }
    let Some(answer) = unpolished else {
        let message =
            "Clarabel could not solve it; rescale or loosen the node's `constraints` and `cones`";
        return Err(CostError::new(message));
    };
    x.copy_from_slice(&answer.x);
    multipliers.copy_from_slice(&answer.multipliers);
    Ok(())
}

/// Solves the step with Clarabel. A `stiffening` adds that share of the diagonal, as a proximal
/// term about `guess`.
fn ask_clarabel(
    problem: &Subproblem,
    units: &Units,
    stiffening: f64,
    guess: &[f64],
) -> Result<Answer, CostError> {
    let mut diagonal = Vec::new();
    let mut slope = Vec::new();
    for (j, &curvature) in problem.diagonal.iter().enumerate() {
        diagonal.push(curvature * (1.0 + stiffening));
        // The added term ½·stiffening·H_jj·(x_j − guess_j)² has this part in the slope.
        slope.push(-problem.rhs[j] - stiffening * curvature * guess[j]);
    }
    let mut program = Program::new(units.cost);
    let block = program.add_block(problem.terms, &units.variables);
    program.add_smooth(&block, &diagonal, problem.dense, &slope);
    match program.solve() {
        Ok(solution) => Ok(Answer {
            x: solution.variables(&block),
            multipliers: solution.local_multipliers(&block, problem.terms),
            is_solved: solution.verdict == Verdict::Solved,
        }),
        Err(refusal) => Err(CostError::new(refusal.to_string())),
    }
}

/// The answer moved into the bounds, unless it then misses a local row or cone.
fn if_feasible(terms: &Terms, mut answer: Answer) -> Option<Answer> {
    for (j, x) in answer.x.iter_mut().enumerate() {
        // The cost must stay finite.
        if terms.log[j] > 0.0 {
            *x = x.max(f64::MIN_POSITIVE);
        }
        *x = x.max(terms.lower[j]).min(terms.upper[j]);
    }
    // A row's tolerance comes from the natural sizes too, since its terms may all be zero here.
    let magnitudes = widened(&sizes::of_variables(terms), &answer.x);
    if let Some(cones) = &terms.cones
        && cones.relative_miss(&answer.x, &magnitudes) > ROW_TOLERANCE
    {
        return None;
    }
    let Some(rows) = &terms.constraints else {
        return Some(answer);
    };
    let sums = rows.matrix.times(&answer.x);
    let sizes = rows.matrix.magnitude_times(&magnitudes);
    let holds = sums.iter().enumerate().all(|(row, sum)| {
        let miss = sum - sum.clamp(rows.lower[row], rows.upper[row]);
        miss.abs() <= ROW_TOLERANCE * sizes[row]
    });
    holds.then_some(answer)
}

/// Each size, or |x| where that is larger.
fn widened(sizes: &[f64], x: &[f64]) -> Vec<f64> {
    sizes
        .iter()
        .zip(x)
        .map(|(size, x)| size.max(x.abs()))
        .collect()
}

/// The first choice gives the Hessian a unit diagonal. The other two are the natural sizes, as they
/// are and widened to the guess. They suit a step whose guess lies far outside the constraints, or
/// whose constraints let it go far.
fn choices_of_units(problem: &Subproblem, guess: &[f64]) -> [Units; 3] {
    let roots: Vec<f64> = problem.diagonal.iter().map(|entry| entry.sqrt()).collect();
    let size = size_of_solution(problem, &roots, guess);
    // With these units, every diagonal entry of the scaled Hessian is one.
    let of_hessian = Units {
        variables: roots.iter().map(|root| size / root).collect(),
        cost: size * size,
    };
    let natural = sizes::of_variables(problem.terms);
    let widened = widened(&natural, guess);
    [
        of_hessian,
        with_cost_unit(problem, natural),
        with_cost_unit(problem, widened),
    ]
}

/// The cost's unit is the most that one unit of any variable costs.
fn with_cost_unit(problem: &Subproblem, variables: Vec<f64>) -> Units {
    let mut cost: f64 = 0.0;
    for (j, unit) in variables.iter().enumerate() {
        let slope = problem.rhs[j].abs() + problem.terms.l1[j] + problem.diagonal[j] * unit;
        cost = cost.max(slope * unit + problem.terms.log[j]);
    }
    Units { variables, cost }
}

/// A guess at the solution's largest entry, in units that give the Hessian a unit diagonal. It is
/// that of `guess`, or the least with which a row gets from zero into its range, if that is more.
fn size_of_solution(problem: &Subproblem, roots: &[f64], guess: &[f64]) -> f64 {
    let mut size = max_norm(guess.iter().zip(roots).map(|(x, root)| x * root));
    if let Some(rows) = &problem.terms.constraints {
        for row in 0..rows.matrix.rows() {
            // No x whose scaled entries are at most s gives the row a sum beyond s·rate.
            let rate: f64 = rows
                .matrix
                .row(row)
                .map(|(j, entry)| entry.abs() / roots[j])
                .sum();
            if rate > 0.0 {
                size = size.max(0f64.clamp(rows.lower[row], rows.upper[row]).abs() / rate);
            }
        }
    }
    if size > 0.0 { size } else { 1.0 }
}
