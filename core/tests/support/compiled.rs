//! A node as CVXPY compiles it: each term but a linear or quadratic one becomes further variables,
//! which local rows and cones tie to the given ones.

use qdpj_core::cost::{Cone, Cones, Constraints, Terms};
use qdpj_core::matrix::Matrix;

use super::Problem;
use super::random::Draw;

const INF: f64 = f64::INFINITY;

type Entries = Vec<(usize, f64)>;

/// A node that is being written.
#[derive(Default)]
pub struct Compiler {
    linear: Vec<f64>,
    bounds: Vec<(f64, f64)>,
    quadratic: Vec<(usize, usize, f64)>,
    rows: Vec<(Entries, f64, f64)>,
    cone_rows: Vec<(Entries, f64)>,
    cones: Vec<Cone>,
}

impl Compiler {
    /// Adds a free variable with this linear cost, and returns its index.
    pub fn variable(&mut self, cost: f64) -> usize {
        self.linear.push(cost);
        self.bounds.push((-INF, INF));
        self.linear.len() - 1
    }

    /// Adds ½(entries·x − target)² to the cost.
    pub fn square(&mut self, mut entries: Entries, target: f64) {
        let miss = self.variable(0.0);
        self.quadratic.push((miss, miss, 1.0));
        entries.push((miss, -1.0));
        self.rows.push((entries, target, target));
    }

    /// Adds the largest of some affine functions, each given as its entries and its constant.
    pub fn maximum(&mut self, weight: f64, pieces: impl IntoIterator<Item = (Entries, f64)>) {
        let above = self.variable(weight);
        for (mut entries, constant) in pieces {
            entries.push((above, -1.0));
            self.rows.push((entries, -INF, -constant));
        }
    }

    /// Adds the Euclidean length of some affine functions.
    pub fn norm(&mut self, parts: Vec<(Entries, f64)>) {
        let above = self.variable(1.0);
        self.cones.push(Cone::SecondOrder(1 + parts.len()));
        self.cone_rows.push((vec![(above, 1.0)], 0.0));
        self.cone_rows.extend(parts);
    }

    /// Adds −weight·ln x_j.
    fn logarithm(&mut self, weight: f64, j: usize) {
        let below = self.variable(-weight);
        self.cones.push(Cone::Exponential);
        self.cone_rows.extend([
            (vec![(below, 1.0)], 0.0),
            (vec![], 1.0),
            (vec![(j, 1.0)], 0.0),
        ]);
    }

    /// The node, whose first variables are in the shared rows as `a` says.
    pub fn node(self, a: &Matrix) -> (Matrix, Terms) {
        let order = self.linear.len();
        let stack = |rows: Vec<&Entries>| {
            let mut matrix = Matrix::with_columns(order);
            rows.into_iter()
                .for_each(|entries| matrix.push_row(entries.iter().copied()));
            matrix
        };
        let constraints = (!self.rows.is_empty()).then(|| Constraints {
            matrix: stack(self.rows.iter().map(|row| &row.0).collect()),
            lower: self.rows.iter().map(|row| row.1).collect(),
            upper: self.rows.iter().map(|row| row.2).collect(),
        });
        let cones = (!self.cones.is_empty()).then(|| Cones {
            matrix: stack(self.cone_rows.iter().map(|row| &row.0).collect()),
            offset: self.cone_rows.iter().map(|row| row.1).collect(),
            list: self.cones,
        });
        let (lower, upper) = self.bounds.into_iter().unzip();
        let terms = Terms {
            quadratic: Some(Matrix::from_triplets(order, order, self.quadratic)),
            linear: self.linear,
            lower,
            upper,
            constraints,
            cones,
            ..Terms::zero(order)
        };
        (
            Matrix::from_triplets(a.rows(), order, a.entries().collect()),
            terms,
        )
    }
}

/// A node in the form that CVXPY would give it. The node must have no cones of its own.
fn compiled((a, terms): &(Matrix, Terms)) -> (Matrix, Terms) {
    let mut compiler = Compiler {
        linear: terms.linear.clone(),
        bounds: terms
            .lower
            .iter()
            .copied()
            .zip(terms.upper.iter().copied())
            .collect(),
        quadratic: terms.quadratic.iter().flat_map(Matrix::entries).collect(),
        ..Compiler::default()
    };
    if let Some(Constraints {
        matrix,
        lower,
        upper,
    }) = &terms.constraints
    {
        let rows =
            (0..matrix.rows()).map(|row| (matrix.row(row).collect(), lower[row], upper[row]));
        compiler.rows.extend(rows);
    }
    if let Some(term) = &terms.least_squares {
        for (row, &target) in term.e.iter().enumerate() {
            compiler.square(term.c.row(row).collect(), target);
        }
    }
    for j in 0..terms.variables() {
        if terms.l1[j] > 0.0 {
            compiler.maximum(terms.l1[j], [1.0, -1.0].map(|sign| (vec![(j, sign)], 0.0)));
        }
        if terms.log[j] > 0.0 {
            compiler.logarithm(terms.log[j], j);
        }
    }
    if let Some(piecewise) = &terms.piecewise {
        let lines = piecewise.points().windows(2).map(|pair| {
            let slope = (pair[1][1] - pair[0][1]) / (pair[1][0] - pair[0][0]);
            (vec![(0, slope)], pair[0][1] - slope * pair[0][0])
        });
        compiler.maximum(1.0, lines);
    }
    compiler.node(a)
}

impl Draw {
    /// A [`problem`](Self::problem) as CVXPY compiles it, half the time with small entries.
    pub fn compiled_problem(&mut self) -> Problem {
        let problem = match self.chance(0.5) {
            true => self.problem(),
            false => self.problem_with_small_entries(),
        };
        Problem {
            nodes: problem.nodes.iter().map(compiled).collect(),
            ..problem
        }
    }
}
