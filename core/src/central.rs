//! Solves a whole problem in one place with Clarabel, to check what the nodes found.

use nalgebra::{DMatrix, DVector};

pub use crate::conic::Verdict;
use crate::conic::{Program, largest_finite, natural_units};
use crate::cost::Terms;
use crate::matrix::Matrix;
use crate::problem::Coupling;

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
pub fn solve(nodes: &[(&Matrix, &Terms)], coupling: &Coupling) -> Result<Answer, String> {
    if let Some(answer) = solve_linear(nodes, coupling) {
        return Ok(answer);
    }
    let mut parts = Vec::new();
    let mut sizes = Vec::new();
    for &(a, terms) in nodes {
        let mut reach = vec![f64::INFINITY; terms.variables()];
        for (row, j, entry) in a.entries() {
            let size = largest_finite(coupling.lower[row], coupling.upper[row]) / entry.abs();
            reach[j] = if size > 0.0 { reach[j].min(size) } else { reach[j] };
        }
        let (units, curvature, slope) = (natural_units(terms, &reach), terms.curvature(), terms.slope());
        let steepest =
            terms.piecewise.iter().flat_map(|term| term.lines()).fold(0.0, |size: f64, line| size.max(line.0.abs()));
        for (j, unit) in units.iter().enumerate() {
            sizes.push((slope[j].abs() + terms.l1[j] + steepest + curvature.diagonal[j] * unit) * unit + terms.log[j]);
        }
        parts.push((units, curvature, slope));
    }
    sizes.retain(|&size| size > 0.0);
    sizes.sort_by(f64::total_cmp);
    let mut program = Program::new(sizes.get(sizes.len() / 2).copied().unwrap_or(1.0));
    let mut rows = vec![Vec::new(); coupling.rows()];
    let mut blocks = Vec::new();
    for (&(a, terms), (units, curvature, slope)) in nodes.iter().zip(parts) {
        let block = program.add_block(terms, &units);
        program.add_smooth(&block, &curvature.diagonal, curvature.dense.as_ref(), &slope);
        a.entries().for_each(|(row, j, entry)| rows[row].push((block.first + j, entry * units[j])));
        blocks.push(block);
    }
    let add = |(row, entries): (usize, &Vec<_>)| program.add_range(entries, coupling.lower[row], coupling.upper[row]);
    let ranges: Vec<_> = rows.iter().enumerate().map(add).collect();
    let solution = program.solve()?;
    let x: Vec<_> = blocks.iter().map(|block| solution.variables(block)).collect();
    let objective = nodes.iter().zip(&x).map(|(node, x)| node.1.value(x)).sum();
    Ok(Answer { verdict: solution.verdict, objective, x, multipliers: solution.multipliers(&ranges) })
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
    let (mut schur, mut excess) = (DMatrix::zeros(rows, rows), -DVector::from_column_slice(&coupling.lower));
    let mut parts = Vec::new();
    for &(a, terms) in nodes {
        let factor = well_conditioned(terms.curvature().dense?)?;
        let alone = -factor.solve(&DVector::from_vec(terms.slope()));
        let response = factor.solve(&DMatrix::from_vec(a.columns(), rows, a.to_rows()));
        for (mut sum, column) in schur.column_iter_mut().zip(response.as_slice().chunks(a.columns())) {
            sum += DVector::from_vec(a.times(column));
        }
        excess += DVector::from_vec(a.times(alone.as_slice()));
        parts.push((alone, response));
    }
    let multipliers = well_conditioned(schur)?.solve(&excess);
    let x: Vec<Vec<f64>> =
        parts.into_iter().map(|(alone, response)| (alone - response * &multipliers).data.into()).collect();
    let objective = nodes.iter().zip(&x).map(|(node, x)| node.1.value(x)).sum();
    Some(Answer { verdict: Verdict::Solved, objective, x, multipliers: multipliers.data.into() })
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
