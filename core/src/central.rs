//! Solves a whole problem in one process, to check what the nodes found.
//!
//! Dense quadratics under equality rows alone are solved by their KKT equations. All other problems
//! go to Clarabel, scaled by the natural sizes. Those are guesses, so a problem is solved again in
//! other units if the answer casts doubt on them.

use nalgebra::{DMatrix, DVector};

use crate::conic::Program;
pub use crate::conic::{Refusal, Verdict};
use crate::matrix::Matrix;
use crate::problem::Coupling;
use crate::sizes::{self, Hints, RowHints};
use crate::terms::{Curvature, Piecewise, Terms};

/// Beyond this many rows, the dense KKT equations take longer than Clarabel.
const KKT_ROWS: usize = 1000;
/// A pivot below this share of its diagonal entry would lose half the digits. The KKT equations are
/// then left to Clarabel.
const LEAST_PIVOT: f64 = 1e-8;
/// A unit that is off by this factor costs the answer too many digits.
const LOOSE_UNIT: f64 = 1e3;

/// The central answer. Its numbers mean something only if the verdict is `Solved`.
#[derive(Clone, Debug)]
pub struct Answer {
    /// What Clarabel found.
    pub verdict: Verdict,
    /// Σ f_i(x_i).
    pub objective: f64,
    /// Each node's variables.
    pub x: Vec<Vec<f64>>,
    /// The multiplier of each shared row.
    pub multipliers: Vec<f64>,
}

/// Minimizes the sum of the nodes' terms under the coupling of their matrices.
pub fn solve(nodes: &[(&Matrix, &Terms)], coupling: &Coupling) -> Result<Answer, Refusal> {
    if let Some(answer) = solve_linear(nodes, coupling) {
        return Ok(answer);
    }
    let solve =
        |units: &[Vec<f64>], cost_unit: f64| solve_in_units(nodes, coupling, units, cost_unit);
    let mut units = variable_sizes(nodes, coupling);
    // The first solve trusts the natural sizes. Its answer then shows which were far too large.
    let mut costs = cost_units(nodes, &units);
    let mut answer = solve(&units, costs.middle)?;
    if narrow_units(&mut units, &answer) {
        costs = cost_units(nodes, &units);
        answer = answer.or_better(solve(&units, costs.middle)?);
    }
    // If one penalty is far above the unit of cost, Clarabel may wrongly find the problem
    // unbounded. The largest cost is then tried as the unit.
    if matches!(answer.verdict, Verdict::Unbounded | Verdict::Undecided)
        && costs.largest > LOOSE_UNIT * costs.middle
    {
        answer = answer.or_better(solve(&units, costs.largest)?);
    }
    Ok(answer)
}

/// Lowers each unit that is far above both one and its variable's value in the answer, since
/// Clarabel's tolerances are relative to the units. Returns whether any was lowered.
fn narrow_units(units: &mut [Vec<f64>], answer: &Answer) -> bool {
    let mut has_narrowed = false;
    for (unit, x) in units.iter_mut().flatten().zip(answer.x.iter().flatten()) {
        // Without a solution, x tells nothing of the sizes.
        let size = if answer.verdict == Verdict::Solved {
            x.abs().max(1.0)
        } else {
            1.0
        };
        if *unit > LOOSE_UNIT * size {
            *unit = size;
            has_narrowed = true;
        }
    }
    has_narrowed
}

/// Solves with Clarabel, with each variable and the cost measured in these units.
fn solve_in_units(
    nodes: &[(&Matrix, &Terms)],
    coupling: &Coupling,
    units: &[Vec<f64>],
    cost_unit: f64,
) -> Result<Answer, Refusal> {
    let mut program = Program::new(cost_unit);
    let mut rows = vec![Vec::new(); coupling.rows()];
    let mut blocks = Vec::new();
    for (&(a, terms), units) in nodes.iter().zip(units) {
        let Curvature { diagonal, dense } = terms.curvature();
        let block = program.add_block(terms, units);
        program.add_smooth(&block, &diagonal, dense.as_ref(), &terms.slope());
        // A shared row gathers entries from all nodes, so it is added only after all blocks.
        for (row, j, entry) in a.entries() {
            rows[row].push((block.first + j, entry * units[j]));
        }
        blocks.push(block);
    }
    let mut ranges = Vec::new();
    for (row, entries) in rows.iter().enumerate() {
        ranges.push(program.add_range(entries, coupling.lower[row], coupling.upper[row]));
    }
    let solution = program.solve()?;
    let x = blocks
        .iter()
        .map(|block| solution.variables(block))
        .collect();
    Ok(Answer::new(
        nodes,
        solution.verdict,
        x,
        solution.multipliers(&ranges),
    ))
}

impl Answer {
    fn new(
        nodes: &[(&Matrix, &Terms)],
        verdict: Verdict,
        x: Vec<Vec<f64>>,
        multipliers: Vec<f64>,
    ) -> Self {
        let costs = nodes.iter().zip(&x).map(|((_, terms), x)| terms.value(x));
        Self {
            verdict,
            objective: costs.sum(),
            x,
            multipliers,
        }
    }

    /// The `other` answer, which was sought in better units, if it is a solution or if this one
    /// decided nothing. Otherwise this one.
    fn or_better(self, other: Self) -> Self {
        match other.verdict == Verdict::Solved || self.verdict == Verdict::Undecided {
            true => other,
            false => self,
        }
    }
}

/// The median and the largest, over all variables, of what one unit of a variable costs. A mean
/// would follow a single large penalty.
struct CostUnits {
    middle: f64,
    largest: f64,
}

fn cost_units(nodes: &[(&Matrix, &Terms)], units: &[Vec<f64>]) -> CostUnits {
    let mut costs = Vec::new();
    for ((_, terms), units) in nodes.iter().zip(units) {
        let curvatures = terms.curvature().diagonal;
        let steepest = terms.piecewise.as_ref().map_or(0.0, Piecewise::steepest);
        // This bounds the change of the cost as the variable goes from zero to one unit. For a
        // logarithm, its weight stands for that change.
        for (j, (slope, unit)) in terms.slope().into_iter().zip(units).enumerate() {
            let slope = slope.abs() + terms.l1[j] + steepest + curvatures[j] * unit;
            costs.push(slope * unit + terms.log[j]);
        }
    }
    let largest = costs.iter().copied().fold(0.0, f64::max);
    let middle = if largest > 0.0 {
        sizes::median(costs)
    } else {
        1.0
    };
    CostUnits { middle, largest }
}

/// The natural sizes of every node's variables. They are found as the nodes would find them
/// together, except that a row's typical term is the median.
fn variable_sizes(nodes: &[(&Matrix, &Terms)], coupling: &Coupling) -> Vec<Vec<f64>> {
    let hints: Vec<Hints> = nodes.iter().map(|(_, terms)| Hints::of(terms)).collect();
    let mut row_terms = vec![Vec::new(); coupling.rows()];
    for ((a, _), hints) in nodes.iter().zip(&hints) {
        for (row, term) in hints.terms_in(a).into_iter().enumerate() {
            if term > 0.0 {
                row_terms[row].push(term);
            }
        }
    }
    let mut row_hints = Vec::new();
    let mut typical_terms = Vec::new();
    for (row, terms) in row_terms.into_iter().enumerate() {
        let bound = sizes::of_range(coupling.lower[row], coupling.upper[row]);
        let hints = RowHints::of_terms(bound, &terms);
        let limited = terms.into_iter().map(|term| hints.limit_influence(term));
        typical_terms.push(sizes::median(limited));
        row_hints.push(hints);
    }
    let row_sizes = sizes::of_rows(&row_hints, &typical_terms);
    nodes
        .iter()
        .zip(&hints)
        .map(|((a, terms), hints)| hints.variable_sizes(terms, a, &row_sizes))
        .collect()
}

/// Solves dense, strictly convex quadratics under equality rows by their KKT equations. Returns
/// None for any other problem.
///
/// Each node's x_i = −Q_i⁻¹(c_i + A_iᵀλ) is eliminated first, which leaves (Σ A_i Q_i⁻¹ A_iᵀ) λ =
/// −Σ A_i Q_i⁻¹ c_i − b. Clarabel eliminates the rows first, and takes minutes for the paper's
/// benchmark.
fn solve_linear(nodes: &[(&Matrix, &Terms)], coupling: &Coupling) -> Option<Answer> {
    let rows = coupling.rows();
    if coupling.lower != coupling.upper
        || !(1..=KKT_ROWS).contains(&rows)
        || !nodes.iter().all(|node| node.1.is_smooth_and_free())
    {
        return None;
    }
    let mut schur = DMatrix::zeros(rows, rows);
    let mut excess = -DVector::from_column_slice(&coupling.lower);
    let mut parts = Vec::new();
    for &(a, terms) in nodes {
        // A diagonal Hessian has no dense form, so such a problem is left to Clarabel too.
        let factor = well_conditioned(terms.curvature().dense?)?;
        // The node's x is alone − response·λ.
        let alone = -factor.solve(&DVector::from_vec(terms.slope()));
        // A's values row after row are those of Aᵀ column after column, which is nalgebra's order.
        let response = factor.solve(&DMatrix::from_vec(a.columns(), rows, a.to_rows()));
        for (mut sum, column) in schur
            .column_iter_mut()
            .zip(response.as_slice().chunks(a.columns()))
        {
            sum += DVector::from_vec(a.times(column));
        }
        excess += DVector::from_vec(a.times(alone.as_slice()));
        parts.push((alone, response));
    }
    // Shared rows that depend on each other make this matrix singular, and also go to Clarabel.
    let multipliers = well_conditioned(schur)?.solve(&excess);
    let x: Vec<Vec<f64>> = parts
        .into_iter()
        .map(|(alone, response)| (alone - response * &multipliers).data.into())
        .collect();
    Some(Answer::new(
        nodes,
        Verdict::Solved,
        x,
        multipliers.data.into(),
    ))
}

/// The Cholesky factor, unless the matrix is singular or nearly so.
fn well_conditioned(matrix: DMatrix<f64>) -> Option<nalgebra::Cholesky<f64, nalgebra::Dyn>> {
    let diagonal = matrix.diagonal();
    let factor = matrix.cholesky()?;
    factor
        .l_dirty()
        .diagonal()
        .iter()
        .zip(&diagonal)
        .all(|(pivot, entry)| pivot * pivot > LEAST_PIVOT * entry)
        .then_some(factor)
}
