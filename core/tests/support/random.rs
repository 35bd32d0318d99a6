//! Seeded random problems of every cost kind.

use qdpj_core::cost::{Constraints, LeastSquares, Piecewise, Terms};
use qdpj_core::matrix::Matrix;
use qdpj_core::problem::Coupling;
use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};

use super::Problem;

pub struct Draw {
    rng: ChaCha8Rng,
    /// Whether half the entries of each matrix are made smaller, by up to twenty decades.
    has_small_entries: bool,
}

impl Draw {
    pub fn new(seed: u64) -> Self {
        Self {
            rng: ChaCha8Rng::seed_from_u64(seed),
            has_small_entries: false,
        }
    }

    pub fn between(&mut self, low: f64, high: f64) -> f64 {
        self.rng.random_range(low..high)
    }

    pub fn count(&mut self, low: u32, high: u32) -> usize {
        self.rng.random_range(low..=high) as usize
    }

    pub fn chance(&mut self, probability: f64) -> bool {
        self.rng.random_bool(probability)
    }

    pub fn normals(&mut self, count: usize) -> Vec<f64> {
        (0..count)
            .map(|_| self.rng.sample(rand_distr::StandardNormal))
            .collect()
    }

    pub fn matrix(&mut self, rows: usize, columns: usize, density: f64) -> Matrix {
        let mut values: Vec<f64> = self
            .normals(rows * columns)
            .into_iter()
            .map(|value| if self.chance(density) { value } else { 0.0 })
            .collect();
        if self.has_small_entries {
            for value in &mut values {
                // Half the exponents are cut to zero, and those entries keep their size.
                *value *= 10f64.powf(self.between(-20.0, 20.0).min(0.0));
            }
        }
        Matrix::from_rows(rows, columns, &values)
    }

    pub fn one_of<T: Copy>(&mut self, values: &[T]) -> T {
        values[self.count(1, values.len() as u32) - 1]
    }

    /// An equality or a range that holds at `value`.
    fn range_around(&mut self, value: f64) -> (f64, f64) {
        let (below, above) = (
            value - self.between(0.0, 1.0),
            value + self.between(0.0, 1.0),
        );
        // Among small entries, an equality may pin a variable through a term below the tolerance.
        // No solver's answer could then be called right or wrong.
        let room = if self.has_small_entries { 0.01 } else { 0.0 };
        [
            (value - room, value + room),
            (value - room, value + room),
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
                // Q is rootᵀ·root, built column by column. It is singular if the rank is below the
                // order.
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

    /// A problem whose matrices have entries from 1e-20 to one. It has an optimum among numbers
    /// near one. Otherwise a small entry could decide whether it has any, which Clarabel cannot
    /// judge.
    pub fn problem_with_small_entries(&mut self) -> Problem {
        self.has_small_entries = true;
        let mut problem = self.problem_of(Self::confined_terms);
        // Equalities are safe where some node can make up for any miss.
        if self.chance(0.5) {
            let Coupling { lower, upper } = &mut problem.coupling;
            for (lower, upper) in lower.iter_mut().zip(upper) {
                *lower = if lower.is_finite() { *lower } else { *upper };
                *upper = *lower;
            }
            let rows = problem.coupling.rows();
            let market = Terms {
                quadratic: Some(Matrix::diagonal(&vec![10.0; rows])),
                ..Terms::zero(rows)
            };
            problem.nodes.push((Matrix::identity(rows), market));
        }
        problem
    }

    /// [`terms`](Self::terms), with a bound or some curvature that keeps each variable near one.
    fn confined_terms(&mut self, point: &[f64]) -> Terms {
        let mut terms = self.terms(point);
        let mut curvatures = terms
            .quadratic
            .as_ref()
            .map_or(vec![0.0; point.len().pow(2)], Matrix::to_rows);
        for j in (0..point.len()).filter(|&j| (terms.upper[j] - terms.lower[j]).is_infinite()) {
            curvatures[j * point.len() + j] += self.between(0.1, 1.0);
        }
        terms.quadratic = Some(Matrix::from_rows(point.len(), point.len(), &curvatures));
        terms
    }

    /// [`problem`](Self::problem), with each node's terms from `terms`.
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
        // The rows hold at the drawn points, unless they are shifted, which may make them
        // infeasible.
        let is_shifted = self.chance(0.15) && !self.has_small_entries;
        let shift = if is_shifted { 15.0 } else { 0.0 };
        (problem.coupling.lower, problem.coupling.upper) = problem
            .sums(&points)
            .into_iter()
            .map(|sum| self.range_around(sum + shift))
            .unzip();
        problem
    }
}
