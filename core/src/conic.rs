//! States cost terms as a conic program for Clarabel, an interior-point solver.
//!
//! The central solve, the fallback of a local step and the test for feasibility all use it.
//! Clarabel's tolerances are relative to the numbers that it is given, so every variable, every row
//! and the cost are scaled to be near one. A [`Solution`] undoes the scaling.

use clarabel::algebra::CscMatrix;
use clarabel::solver::{
    DefaultSettings, DefaultSolver, IPSolver, SolverError, SolverStatus, SupportedConeT,
};
use nalgebra::DMatrix;

use crate::matrix::max_norm;
use crate::terms::{Balance, Cone, Cones, Terms};

/// The settings that are tried in turn: Clarabel's tolerance, and the share of the way to a cone's
/// boundary that it steps. The tight first pair can stall where the second succeeds.
const ATTEMPTS: [(f64, f64); 2] = [(1e-11, 0.99), (1e-8, 0.9)];
/// A row is scaled down so that its bound is at most the inverse of this. Otherwise a huge bound,
/// which stands for none, would set the scale of all residuals.
const SHARE_OF_BOUND: f64 = 1e-4;
/// A solve that stalls counts if it came within this factor of its tolerance.
const STALLED: f64 = 1e2;

/// What a solve found.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Verdict {
    /// A solution.
    Solved,
    /// A proof that no point is feasible.
    Infeasible,
    /// A direction along which the cost falls without end.
    Unbounded,
    /// No conclusion, because the solver stalled.
    #[default]
    Undecided,
}

/// Clarabel would not start on a program.
#[derive(Debug, thiserror::Error)]
#[error("Clarabel refused the problem: {0}")]
pub struct Refusal(#[from] SolverError);

/// Minimize ½ zᵀPz + qᵀz subject to b − Az in a product of cones.
#[derive(Default)]
pub(crate) struct Program {
    cost_unit: f64,
    /// The upper triangle of P.
    hessian: Triplets,
    /// q.
    slope: Vec<f64>,
    /// A.
    matrix: Triplets,
    /// b.
    right: Vec<f64>,
    cones: Vec<SupportedConeT<f64>>,
}

#[derive(Default)]
struct Triplets {
    rows: Vec<usize>,
    columns: Vec<usize>,
    values: Vec<f64>,
}

/// One node's variables in a program: `x[j] = units[j] * z[first + j]`.
pub(crate) struct Block {
    pub first: usize,
    pub units: Vec<f64>,
    /// The program's rows for each local row.
    rows: Vec<Range>,
    /// The program's row for each row of the cones, which are stated under `balances`.
    cone_rows: Vec<Range>,
    balances: Vec<Balance>,
}

/// The program's rows that state one range, each with the factor that restores its multiplier.
pub(crate) struct Range(Vec<(usize, f64)>);

#[derive(Default)]
pub(crate) struct Solution {
    pub verdict: Verdict,
    z: Vec<f64>,
    duals: Vec<f64>,
}

impl Triplets {
    fn push(&mut self, row: usize, column: usize, value: f64) {
        if value != 0.0 {
            self.rows.push(row);
            self.columns.push(column);
            self.values.push(value);
        }
    }

    fn compress(self, rows: usize, columns: usize) -> CscMatrix {
        match self.values.is_empty() {
            true => CscMatrix::zeros((rows, columns)),
            false => {
                CscMatrix::new_from_triplets(rows, columns, self.rows, self.columns, self.values)
            }
        }
    }
}

impl Program {
    /// An empty program whose costs are divided by `cost_unit`.
    pub fn new(cost_unit: f64) -> Self {
        Self {
            cost_unit,
            ..Self::default()
        }
    }

    /// Adds a variable with this linear cost, and returns its index.
    fn add_variable(&mut self, cost: f64) -> usize {
        self.slope.push(cost / self.cost_unit);
        self.slope.len() - 1
    }

    fn add_row(&mut self, entries: &[(usize, f64)], factor: f64, right: f64) {
        entries.iter().for_each(|&(column, entry)| {
            self.matrix.push(self.right.len(), column, factor * entry)
        });
        self.right.push(factor * right);
    }

    /// Adds lower ≤ Σ entry·z ≤ upper: one row for an equality, and else one for each finite bound.
    pub fn add_range(&mut self, entries: &[(usize, f64)], lower: f64, upper: f64) -> Range {
        // The row is divided by its largest entry. An empty row has only its bounds to go by.
        let largest_entry = max_norm(entries.iter().map(|entry| entry.1));
        let largest_bound = max_norm([lower, upper].iter().filter(|bound| bound.is_finite()));
        let size = [largest_entry, largest_bound]
            .into_iter()
            .find(|&size| size > 0.0)
            .unwrap_or(1.0);
        // Clarabel's rows say Az ≤ b or Az = b, so a lower bound is stated with both sides negated.
        let sides = if lower == upper {
            &[(1.0, upper)][..]
        } else {
            &[(1.0, upper), (-1.0, lower)]
        };
        let mut range = Range(Vec::new());
        for &(sign, bound) in sides.iter().filter(|side| side.1.is_finite()) {
            let unit = size.max(SHARE_OF_BOUND * bound.abs());
            // Clarabel scales a row of small entries up again, and its bound with it. So a row
            // whose bound is very far beyond its entries is scaled down further, until the bound is
            // one.
            let is_remote = size < SHARE_OF_BOUND * unit;
            let factor = sign / if is_remote { bound.abs() } else { unit };
            // Scaling a row divides its multiplier by the same factor, and scaling the cost divides
            // it by the cost's unit. Both are undone when the multiplier is read.
            range.0.push((self.right.len(), factor * self.cost_unit));
            self.add_row(entries, factor, bound);
            self.cones.push(if lower == upper {
                SupportedConeT::ZeroConeT(1)
            } else {
                SupportedConeT::NonnegativeConeT(1)
            });
        }
        range
    }

    /// Adds a node's variables with all their terms but the quadratic and linear ones.
    pub fn add_block(&mut self, terms: &Terms, units: &[f64]) -> Block {
        let first = self.slope.len();
        self.slope.resize(first + units.len(), 0.0);
        for (j, &unit) in units.iter().enumerate() {
            let z = first + j;
            self.add_range(&[(z, unit)], terms.lower[j], terms.upper[j]);
            if terms.l1[j] > 0.0 {
                // w·|x| is the larger of w·x and −w·x.
                self.add_maximum(z, unit, &[(terms.l1[j], 0.0), (-terms.l1[j], 0.0)]);
            }
            if let Some(piecewise) = &terms.piecewise {
                self.add_maximum(z, unit, piecewise.lines());
            }
            if terms.log[j] > 0.0 {
                // (u, 1, z) in the exponential cone says u ≤ ln z. That differs from ln x by a
                // constant, which does not move the minimizer.
                let logarithm = self.add_variable(-terms.log[j]);
                self.add_row(&[(logarithm, -1.0)], 1.0, 0.0);
                self.add_row(&[], 1.0, 1.0);
                self.add_row(&[(z, -1.0)], 1.0, 0.0);
                self.cones.push(SupportedConeT::ExponentialConeT());
            }
        }
        let mut block = Block {
            first,
            units: units.to_vec(),
            rows: Vec::new(),
            cone_rows: Vec::new(),
            balances: Vec::new(),
        };
        if let Some(rows) = &terms.constraints {
            for row in 0..rows.matrix.rows() {
                let entries: Vec<_> = rows
                    .matrix
                    .row(row)
                    .map(|(j, entry)| (first + j, entry * units[j]))
                    .collect();
                block
                    .rows
                    .push(self.add_range(&entries, rows.lower[row], rows.upper[row]));
            }
        }
        if let Some(cones) = &terms.cones {
            self.add_cones(cones, &mut block);
        }
        block
    }

    fn add_cones(&mut self, given: &Cones, block: &mut Block) {
        // Balancing makes a cone's entries of one size, which one factor for all its rows cannot
        // do.
        let balances = given.balances(&block.units);
        let cones = given.balanced(&balances);
        let terms = cones.matrix.magnitude_times(&block.units);
        let mut duals = Vec::new();
        for (cone, rows) in cones.blocks() {
            // A cone stays the same only if all its rows are scaled by one factor.
            let sizes = rows
                .clone()
                .map(|row| terms[row].max(cones.offset[row].abs()));
            let size = sizes.fold(0.0, f64::max);
            let factor = if size > 0.0 { size.recip() } else { 1.0 };
            for row in rows {
                // Clarabel wants b − Az in the cone, so the entries and the multipliers change
                // sign.
                let entries: Vec<_> = (cones.matrix.row(row))
                    .map(|(j, entry)| (block.first + j, -entry * block.units[j]))
                    .collect();
                duals.push(Range(vec![(self.right.len(), -factor * self.cost_unit)]));
                self.add_row(&entries, factor, cones.offset[row]);
            }
            self.cones.push(match cone {
                Cone::SecondOrder(size) => SupportedConeT::SecondOrderConeT(size),
                Cone::Exponential => SupportedConeT::ExponentialConeT(),
                Cone::Power(alpha) => SupportedConeT::PowerConeT(alpha),
            });
        }
        block.cone_rows = duals;
        block.balances = balances;
    }

    /// Adds the largest of some lines in x = unit·z to the cost, as a new variable that must lie
    /// above each line.
    fn add_maximum(&mut self, z: usize, unit: f64, lines: &[(f64, f64)]) {
        // The new variable is measured in the steepest line's rise over one unit. If all lines are
        // flat, the term is a constant and is left out.
        let size = max_norm(lines.iter().map(|line| line.0 * unit));
        if size > 0.0 {
            let above = self.add_variable(size);
            for &(slope, intercept) in lines {
                // Intercepts are taken relative to the first, so that a large constant sets no
                // scale.
                self.add_range(
                    &[(z, slope * unit), (above, -size)],
                    f64::NEG_INFINITY,
                    lines[0].1 - intercept,
                );
            }
        }
    }

    /// Adds ½ xᵀHx + slopeᵀx, where H has `diagonal` and, off it, `dense`.
    pub fn add_smooth(
        &mut self,
        block: &Block,
        diagonal: &[f64],
        dense: Option<&DMatrix<f64>>,
        slope: &[f64],
    ) {
        let Block { first, units, .. } = block;
        for (j, unit) in units.iter().enumerate() {
            let factor = unit / self.cost_unit;
            self.slope[first + j] += slope[j] * factor;
            self.hessian
                .push(first + j, first + j, diagonal[j] * unit * factor);
            if let Some(dense) = dense {
                (0..j).for_each(|i| {
                    self.hessian
                        .push(first + i, first + j, dense[(i, j)] * units[i] * factor)
                });
            }
        }
    }

    /// Runs Clarabel with each of the `ATTEMPTS`, until one comes to a verdict.
    pub fn solve(self) -> Result<Solution, Refusal> {
        let variables = self.slope.len();
        let hessian = self.hessian.compress(variables, variables);
        let matrix = self.matrix.compress(self.right.len(), variables);
        let mut solution = Solution::default();
        for (tolerance, step_fraction) in ATTEMPTS {
            let settings = settings(tolerance, step_fraction);
            let mut solver = DefaultSolver::new(
                &hessian,
                &self.slope,
                &matrix,
                &self.right,
                &self.cones,
                settings,
            )?;
            solver.solve();
            solution = Solution {
                verdict: solver.solution.status.into(),
                z: solver.solution.x,
                duals: solver.solution.z,
            };
            if solution.verdict != Verdict::Undecided {
                break;
            }
        }
        Ok(solution)
    }
}

fn settings(tolerance: f64, step_fraction: f64) -> DefaultSettings<f64> {
    DefaultSettings {
        verbose: false,
        tol_gap_abs: tolerance,
        tol_gap_rel: tolerance,
        tol_feas: tolerance,
        reduced_tol_gap_abs: STALLED * tolerance,
        reduced_tol_gap_rel: STALLED * tolerance,
        reduced_tol_feas: STALLED * tolerance,
        // At Clarabel's default tolerances for infeasibility, a large penalty passes for a proof
        // that the cost has no lower bound.
        tol_infeas_rel: tolerance,
        reduced_tol_infeas_rel: STALLED * tolerance,
        max_step_fraction: step_fraction,
        ..DefaultSettings::default()
    }
}

impl From<SolverStatus> for Verdict {
    fn from(status: SolverStatus) -> Self {
        use SolverStatus::*;
        match status {
            // An "almost" status has met the reduced tolerances, which `settings` sets by
            // `STALLED`.
            Solved | AlmostSolved => Self::Solved,
            PrimalInfeasible | AlmostPrimalInfeasible => Self::Infeasible,
            DualInfeasible | AlmostDualInfeasible => Self::Unbounded,
            _ => Self::Undecided,
        }
    }
}

impl Solution {
    /// A node's x, in the user's units.
    pub fn variables(&self, block: &Block) -> Vec<f64> {
        let scaled = block.units.iter().zip(&self.z[block.first..]);
        scaled.map(|(unit, z)| unit * z).collect()
    }

    /// The multipliers of the local rows and cones of the `terms` that made `block`.
    pub fn local_multipliers(&self, block: &Block, terms: &Terms) -> Vec<f64> {
        let mut of_cones = self.multipliers(&block.cone_rows);
        if let Some(cones) = &terms.cones {
            cones.unbalance_multipliers(&block.balances, &mut of_cones);
        }
        [self.multipliers(&block.rows), of_cones].concat()
    }

    /// The multiplier of each range, in the user's units. It is positive at the upper bound.
    pub fn multipliers(&self, ranges: &[Range]) -> Vec<f64> {
        let part = |&(row, factor): &(usize, f64)| factor * self.duals[row];
        let multiplier = |range: &Range| range.0.iter().map(part).sum();
        ranges.iter().map(multiplier).collect()
    }
}
