//! The same problem in other units.

use qdpj_core::cost::{Cones, Constraints, LeastSquares, Piecewise, Terms};
use qdpj_core::problem::Coupling;

use super::Problem;
use super::random::Draw;

/// The factors on a problem's cost, its shared rows and each node's variables.
pub struct Units {
    pub cost: f64,
    rows: Vec<f64>,
    variables: Vec<Vec<f64>>,
}

impl Units {
    /// A point in the units that the problem had before.
    pub fn plain_point(&self, x: &[Vec<f64>]) -> Vec<Vec<f64>> {
        let nodes = x.iter().zip(&self.variables);
        nodes
            .map(|(x, units)| x.iter().zip(units).map(|(x, unit)| x / unit).collect())
            .collect()
    }

    /// The shared rows' multipliers in the units that the problem had before.
    pub fn plain_multipliers(&self, multipliers: &[f64]) -> Vec<f64> {
        let rows = multipliers.iter().zip(&self.rows);
        rows.map(|(price, unit)| price * unit / self.cost).collect()
    }
}

impl Draw {
    /// The problem with every variable, row and the cost in units up to `decades` apart from one.
    pub fn in_other_units(&mut self, problem: &Problem, decades: f64) -> (Problem, Units) {
        let cost = self.factors(1, decades)[0];
        let rows = self.factors(problem.coupling.rows(), decades);
        let (mut nodes, mut variables) = (Vec::new(), Vec::new());
        for (a, terms) in &problem.nodes {
            let local_rows = terms
                .constraints
                .as_ref()
                .map_or(0, |rows| rows.matrix.rows());
            let units = self.factors(a.columns(), decades);
            let local = self.factors(local_rows.max(3), decades);
            let a = a.map(|row, j, value| value * rows[row] / units[j]);
            nodes.push((a, converted(terms, cost, &units, &local)));
            variables.push(units);
        }
        let coupling = Coupling {
            lower: times(&problem.coupling.lower, &rows),
            upper: times(&problem.coupling.upper, &rows),
        };
        let units = Units {
            cost,
            rows,
            variables,
        };
        (Problem { nodes, coupling }, units)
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
            // All rows of the cones get one factor, since a cone stays the same only under that.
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
