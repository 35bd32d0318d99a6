//! Seeded random problems of every cost kind, and the same problems in other units.

use qdpj_core::cost::{Cones, Constraints, LeastSquares, Piecewise, Terms};
use qdpj_core::matrix::Matrix;
use qdpj_core::problem::Coupling;
use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};

use super::Problem;

pub struct Draw(ChaCha8Rng);

impl Draw {
    pub fn new(seed: u64) -> Self {
        Self(ChaCha8Rng::seed_from_u64(seed))
    }

    pub fn between(&mut self, low: f64, high: f64) -> f64 {
        self.0.random_range(low..high)
    }

    pub fn count(&mut self, low: u32, high: u32) -> usize {
        self.0.random_range(low..=high) as usize
    }

    pub fn chance(&mut self, probability: f64) -> bool {
        self.0.random_bool(probability)
    }

    pub fn normals(&mut self, count: usize) -> Vec<f64> {
        (0..count)
            .map(|_| self.0.sample(rand_distr::StandardNormal))
            .collect()
    }

    pub fn matrix(&mut self, rows: usize, columns: usize, density: f64) -> Matrix {
        let values: Vec<f64> = self
            .normals(rows * columns)
            .into_iter()
            .map(|value| if self.chance(density) { value } else { 0.0 })
            .collect();
        Matrix::from_rows(rows, columns, &values)
    }

    /// An equality or a range that holds at `value`.
    fn range_around(&mut self, value: f64) -> (f64, f64) {
        let (below, above) = (
            value - self.between(0.0, 1.0),
            value + self.between(0.0, 1.0),
        );
        [
            (value, value),
            (value, value),
            (below, above),
            (below, f64::INFINITY),
            (f64::NEG_INFINITY, above),
        ][self.count(0, 4)]
    }

    /// A random sum of terms whose domain holds `point`, which is positive.
    pub fn terms(&mut self, point: &[f64]) -> Terms {
        let order = point.len();
        let mut terms = Terms::zero(order);
        if self.chance(0.8) {
            terms.linear = self.normals(order);
        }
        match self.count(0, 5) {
            0 | 1 => {
                terms.quadratic = Some(Matrix::diagonal(
                    &(0..order)
                        .map(|_| self.between(-1.0, 3.0).max(0.0))
                        .collect::<Vec<_>>(),
                ))
            }
            2 => {
                let rank = self.count(1, order as u32 + 1);
                let root = self.matrix(rank, order, 1.0);
                let columns: Vec<f64> = (0..order)
                    .flat_map(|j| {
                        root.transposed_times(
                            &root.times(&Matrix::identity(order).to_rows()[j * order..][..order]),
                        )
                    })
                    .collect();
                terms.quadratic = Some(Matrix::from_rows(order, order, &columns));
            }
            3 => {
                let rows = self.count(1, order as u32 + 2);
                terms.least_squares = Some(LeastSquares {
                    c: self.matrix(rows, order, 1.0),
                    e: self.normals(rows),
                });
            }
            _ => {}
        }
        let (has_l1, has_log, bounded) = (
            self.chance(0.3),
            self.chance(0.2),
            [0.0, 0.7, 1.0, 1.0][self.count(0, 3)],
        );
        for (j, &x) in point.iter().enumerate() {
            terms.l1[j] = if has_l1 { self.between(0.0, 2.0) } else { 0.0 };
            terms.log[j] = if has_log && self.chance(0.7) {
                self.between(0.1, 2.0)
            } else {
                0.0
            };
            terms.lower[j] = if self.chance(bounded) {
                x - self.between(0.0, 3.0)
            } else {
                f64::NEG_INFINITY
            };
            terms.upper[j] = if self.chance(bounded) {
                x + self.between(0.0, 3.0)
            } else {
                f64::INFINITY
            };
            if self.chance(0.03) {
                (terms.lower[j], terms.upper[j]) = (x, x);
            }
        }
        if order == 1 && self.chance(0.5) {
            let mut slope = self.between(-3.0, 0.0);
            let mut points = vec![[self.between(-2.0, 0.0), 1.0]];
            for piece in 0..self.count(1, 4) {
                let width = self.between(0.2, 1.5);
                points.push([points[piece][0] + width, points[piece][1] + slope * width]);
                slope += self.between(0.0, 2.0);
            }
            terms.piecewise = Some(Piecewise::new(points).unwrap());
        }
        if order > 1 && self.chance(0.3) {
            let rows = self.count(1, 3);
            let matrix = self.matrix(rows, order, 0.8);
            let (lower, upper) = matrix
                .times(point)
                .into_iter()
                .map(|value| self.range_around(value))
                .unzip();
            terms.constraints = Some(Constraints {
                matrix,
                lower,
                upper,
            });
        }
        terms
    }

    /// A problem with numbers near one. Most are feasible, and some of those are unbounded.
    pub fn problem(&mut self) -> Problem {
        self.problem_of(Self::terms)
    }

    /// The same, with each node's terms from `terms`.
    pub fn problem_of(&mut self, terms: fn(&mut Self, &[f64]) -> Terms) -> Problem {
        let (rows, density) = (self.count(1, 5), [0.5, 1.0][self.count(0, 1)]);
        let points: Vec<Vec<f64>> = (0..self.count(1, 7))
            .map(|_| {
                (0..self.count(1, 4))
                    .map(|_| self.between(0.1, 2.0))
                    .collect()
            })
            .collect();
        let nodes = points
            .iter()
            .map(|point| (self.matrix(rows, point.len(), density), terms(self, point)))
            .collect();
        let mut problem = Problem {
            nodes,
            coupling: Coupling::equals(vec![0.0; rows]),
        };
        let shift = if self.chance(0.15) { 15.0 } else { 0.0 };
        (problem.coupling.lower, problem.coupling.upper) = problem
            .sums(&points)
            .into_iter()
            .map(|sum| self.range_around(sum + shift))
            .unzip();
        problem
    }

    /// The problem with every variable, row and the cost in units up to `decades` apart from one.
    /// Returns it with the factor on its cost.
    pub fn in_other_units(&mut self, problem: &Problem, decades: f64) -> (Problem, f64) {
        let cost = self.factors(1, decades)[0];
        let rows = self.factors(problem.coupling.rows(), decades);
        let mut nodes = Vec::new();
        for (a, terms) in &problem.nodes {
            let local_rows = terms
                .constraints
                .as_ref()
                .map_or(0, |rows| rows.matrix.rows());
            let units = self.factors(a.columns(), decades);
            let local = self.factors(local_rows.max(3), decades);
            let a = a.map(|row, j, value| value * rows[row] / units[j]);
            nodes.push((a, converted(terms, cost, &units, &local)));
        }
        let coupling = Coupling {
            lower: times(&problem.coupling.lower, &rows),
            upper: times(&problem.coupling.upper, &rows),
        };
        (Problem { nodes, coupling }, cost)
    }

    fn factors(&mut self, count: usize, decades: f64) -> Vec<f64> {
        (0..count)
            .map(|_| 10f64.powf(self.between(-decades, decades)))
            .collect()
    }
}

fn times(values: &[f64], factors: &[f64]) -> Vec<f64> {
    values
        .iter()
        .zip(factors)
        .map(|(value, factor)| value * factor)
        .collect()
}

/// The terms with these factors on the cost, the variables and the local rows.
fn converted(terms: &Terms, cost: f64, units: &[f64], local: &[f64]) -> Terms {
    let per_unit: Vec<f64> = units.iter().map(|unit| cost / unit).collect();
    let terms = Terms {
        quadratic: terms
            .quadratic
            .as_ref()
            .map(|q| q.map(|i, j, value| value * cost / (units[i] * units[j]))),
        linear: times(&terms.linear, &per_unit),
        constant: terms.constant * cost,
        least_squares: terms.least_squares.as_ref().map(|term| LeastSquares {
            c: term.c.map(|_, j, value| value * cost.sqrt() / units[j]),
            e: term.e.iter().map(|e| e * cost.sqrt()).collect(),
        }),
        l1: times(&terms.l1, &per_unit),
        log: terms.log.iter().map(|weight| weight * cost).collect(),
        piecewise: terms.piecewise.as_ref().map(|term| {
            Piecewise::new(
                term.points()
                    .iter()
                    .map(|[x, y]| [x * units[0], y * cost])
                    .collect(),
            )
            .unwrap()
        }),
        lower: times(&terms.lower, units),
        upper: times(&terms.upper, units),
        constraints: terms.constraints.as_ref().map(|term| Constraints {
            matrix: term
                .matrix
                .map(|row, j, value| value * local[row] / units[j]),
            lower: times(&term.lower, local),
            upper: times(&term.upper, local),
        }),
        cones: terms.cones.as_ref().map(|term| Cones {
            matrix: term.matrix.map(|_, j, value| value * local[0] / units[j]),
            offset: term.offset.iter().map(|offset| offset * local[0]).collect(),
            list: term.list.clone(),
        }),
    };
    // A logarithm's value moves with its variable's unit.
    let shifts = terms
        .log
        .iter()
        .zip(units)
        .map(|(weight, unit)| weight * unit.ln());
    Terms {
        constant: shifts.sum(),
        ..terms
    }
}
