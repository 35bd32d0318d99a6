//! Solves a whole problem in one place with Clarabel, to check what the nodes found.

use nalgebra::{DMatrix, DVector};

use crate::conic::Program;
pub use crate::conic::{Refusal, Verdict};
use crate::cost::Terms;
use crate::matrix::Matrix;
use crate::problem::Coupling;
use crate::sizes::{self, Hints, RowHints};

/// The central answer. Its numbers mean something only if the verdict is `Solved`.
#[derive(Clone, Debug)]
pub struct Answer {
    /// What Clarabel found.
    pub verdict: Verdict,
    /// Σ f_i(x_i).
    pub objective: f64,
    /// Each node's variables.
    pub x: Vec<Vec<f64>>,
    /// One per coupling row.
    pub multipliers: Vec<f64>,
}

/// Minimizes the sum of the nodes' terms under the coupling of their matrices.
pub fn solve(nodes: &[(&Matrix, &Terms)], coupling: &Coupling) -> Result<Answer, Refusal> {
    if let Some(answer) = solve_linear(nodes, coupling) {
        return Ok(answer);
    }
    let mut parts = Vec::new();
    let mut costs = Vec::new();
    for (&(_, terms), units) in nodes.iter().zip(variable_sizes(nodes, coupling)) {
        let (curvature, slope) = (terms.curvature(), terms.slope());
        let steepest = terms
            .piecewise
            .iter()
            .flat_map(|term| term.lines())
            .fold(0.0, |size: f64, line| size.max(line.0.abs()));
        for (j, unit) in units.iter().enumerate() {
            costs.push(
                (slope[j].abs() + terms.l1[j] + steepest + curvature.diagonal[j] * unit) * unit
                    + terms.log[j],
            );
        }
        parts.push((units, curvature, slope));
    }
    let cost_unit = sizes::median(costs);
    let mut program = Program::new(if cost_unit > 0.0 { cost_unit } else { 1.0 });
    let mut rows = vec![Vec::new(); coupling.rows()];
    let mut blocks = Vec::new();
    for (&(a, terms), (units, curvature, slope)) in nodes.iter().zip(parts) {
        let block = program.add_block(terms, &units);
        program.add_smooth(
            &block,
            &curvature.diagonal,
            curvature.dense.as_ref(),
            &slope,
        );
        a.entries()
            .for_each(|(row, j, entry)| rows[row].push((block.first + j, entry * units[j])));
        blocks.push(block);
    }
    let add = |(row, entries): (usize, &Vec<_>)| {
        program.add_range(entries, coupling.lower[row], coupling.upper[row])
    };
    let ranges: Vec<_> = rows.iter().enumerate().map(add).collect();
    let solution = program.solve()?;
    let x: Vec<_> = blocks
        .iter()
        .map(|block| solution.variables(block))
        .collect();
    let objective = nodes.iter().zip(&x).map(|(node, x)| node.1.value(x)).sum();
    Ok(Answer {
        verdict: solution.verdict,
        objective,
        x,
        multipliers: solution.multipliers(&ranges),
    })
}

/// The natural size of every node's variables, much as the nodes would find it together.
fn variable_sizes(nodes: &[(&Matrix, &Terms)], coupling: &Coupling) -> Vec<Vec<f64>> {
    let hints: Vec<Hints> = nodes.iter().map(|(_, terms)| Hints::of(terms)).collect();
    let mut row_terms = vec![Vec::new(); coupling.rows()];
    for ((a, _), hints) in nodes.iter().zip(&hints) {
        let terms = hints.terms_in(a).into_iter().enumerate();
        terms
            .filter(|(_, term)| *term > 0.0)
            .for_each(|(row, term)| row_terms[row].push(term));
    }
    let (mut row_hints, mut typical_terms) = (Vec::new(), Vec::new());
    for (row, terms) in row_terms.into_iter().enumerate() {
        let bound = sizes::of_range(coupling.lower[row], coupling.upper[row]);
        let likeliest = terms
            .iter()
            .copied()
            .min_by(|a, b| a.max(1.0 / a).total_cmp(&b.max(1.0 / b)));
        let hints = RowHints::new(
            bound,
            likeliest.unwrap_or(0.0),
            terms.iter().copied().fold(0.0, f64::max),
        );
        typical_terms.push(sizes::median(
            terms.into_iter().map(|term| hints.limit_influence(term)),
        ));
        row_hints.push(hints);
    }
    let row_sizes = sizes::of_rows(&row_hints, &typical_terms);
    nodes
        .iter()
        .zip(&hints)
        .map(|((a, terms), hints)| hints.variable_sizes(terms, &sizes::fills(a, &row_sizes)))
        .collect()
}

/// Dense, strictly convex quadratics under equality rows alone: the KKT equations, with each node
/// eliminated first. Clarabel eliminates the rows first, and takes minutes for the paper's benchmark.
fn solve_linear(nodes: &[(&Matrix, &Terms)], coupling: &Coupling) -> Option<Answer> {
    let rows = coupling.rows();
    if coupling.lower != coupling.upper
        || !(1..=1000).contains(&rows)
        || !nodes.iter().all(|node| node.1.is_smooth_and_free())
    {
        return None;
    }
    let (mut schur, mut excess) = (
        DMatrix::zeros(rows, rows),
        -DVector::from_column_slice(&coupling.lower),
    );
    let mut parts = Vec::new();
    for &(a, terms) in nodes {
        let factor = well_conditioned(terms.curvature().dense?)?;
        let alone = -factor.solve(&DVector::from_vec(terms.slope()));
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
    let multipliers = well_conditioned(schur)?.solve(&excess);
    let x: Vec<Vec<f64>> = parts
        .into_iter()
        .map(|(alone, response)| (alone - response * &multipliers).data.into())
        .collect();
    let objective = nodes.iter().zip(&x).map(|(node, x)| node.1.value(x)).sum();
    Some(Answer {
        verdict: Verdict::Solved,
        objective,
        x,
        multipliers: multipliers.data.into(),
    })
}

fn well_conditioned(matrix: DMatrix<f64>) -> Option<nalgebra::Cholesky<f64, nalgebra::Dyn>> {
    let diagonal = matrix.diagonal();
    let factor = matrix.cholesky()?;
    factor
        .l_dirty()
        .diagonal()
        .iter()
        .zip(&diagonal)
        .all(|(pivot, entry)| pivot * pivot > 1e-8 * entry)
        .then_some(factor)
}
