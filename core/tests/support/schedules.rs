//! Seeded random schedules: plants, stores and loads that meet a demand in each period.
//!
//! They have what textbook problems lack: states without a cost, penalties of 1e4 beside costs of
//! 0.01, exact ties, round-off in place of zero, and huge numbers in place of no bound.

use std::f64::consts::PI;

use qdpj_core::cost::{Constraints, Terms};
use qdpj_core::matrix::Matrix;
use qdpj_core::problem::Coupling;

use super::Problem;
use super::random::Draw;

type Node = (Matrix, Terms);

const INF: f64 = f64::INFINITY;

/// The entries of some blocks side by side, each of which is the identity times a factor.
fn blocks(periods: usize, factors: &[f64]) -> Vec<(usize, usize, f64)> {
    let positions = (0..factors.len()).flat_map(|block| (0..periods).map(move |t| (block, t)));
    positions
        .map(|(block, t)| (t, block * periods + t, factors[block]))
        .collect()
}

fn repeat_each(periods: usize, values: &[f64]) -> Vec<f64> {
    values
        .iter()
        .flat_map(|&value| vec![value; periods])
        .collect()
}

/// A node that supplies `factors` times each block of its variables, none of which is negative.
pub fn supplier(periods: usize, factors: &[f64], costs: &[f64], upper: &[f64]) -> Node {
    let variables = periods * factors.len();
    let terms = Terms {
        linear: repeat_each(periods, costs),
        lower: vec![0.0; variables],
        upper: repeat_each(periods, upper),
        ..Terms::zero(variables)
    };
    (
        Matrix::from_triplets(periods, variables, blocks(periods, factors)),
        terms,
    )
}

/// Rows that make the last block a stock: what it gains and `outflows` times the others add up to
/// `inflows`.
fn balance(outflows: &[f64], inflows: Vec<f64>) -> Option<Constraints> {
    let (periods, stock) = (inflows.len(), inflows.len() * outflows.len());
    let mut entries = blocks(periods, &[outflows, &[1.0]].concat());
    entries.extend((1..periods).map(|t| (t, stock + t - 1, -1.0)));
    let matrix = Matrix::from_triplets(periods, stock + periods, entries);
    Some(Constraints {
        matrix,
        lower: inflows.clone(),
        upper: inflows,
    })
}

/// A plant whose output changes by at most `ramp` a period.
pub fn plant(periods: usize, cost: f64, size: f64, ramp: f64) -> Node {
    let (a, terms) = supplier(periods, &[1.0], &[cost], &[size]);
    let changes = (1..periods).flat_map(|t| [(t - 1, t - 1, -1.0), (t - 1, t, 1.0)]);
    let matrix = Matrix::from_triplets(periods - 1, periods, changes.collect());
    let ramps = Constraints {
        matrix,
        lower: vec![-ramp; periods - 1],
        upper: vec![ramp; periods - 1],
    };
    (
        a,
        Terms {
            constraints: Some(ramps),
            ..terms
        },
    )
}

/// A battery that starts half full. Its variables are its charging, its discharging and its charge.
pub fn battery(periods: usize, power: f64, energy: f64, efficiency: f64) -> Node {
    let (a, terms) = supplier(
        periods,
        &[-1.0, 1.0, 0.0],
        &[0.0; 3],
        &[power, power, energy],
    );
    let mut inflows = vec![0.0; periods];
    inflows[0] = 0.5 * energy;
    (
        a,
        Terms {
            constraints: balance(&[-efficiency, 1.0 / efficiency], inflows),
            ..terms
        },
    )
}

/// A reservoir. Its variables are the water that it turbines, spills and stores.
pub fn reservoir(cost: f64, upper: [f64; 3], inflows: Vec<f64>) -> Node {
    let (a, terms) = supplier(inflows.len(), &[1.0, 0.0, 0.0], &[cost, 0.0, 0.0], &upper);
    (
        a,
        Terms {
            constraints: balance(&[1.0, 1.0], inflows),
            ..terms
        },
    )
}

/// A load that draws power for a logarithmic utility, and pays for the most that it draws in any
/// period.
pub fn load_with_peak(periods: usize, utility: f64, price: f64) -> Node {
    let a = Matrix::from_triplets(periods, periods + 1, blocks(periods, &[-1.0]));
    let mut terms = Terms {
        lower: vec![0.0; periods + 1],
        ..Terms::zero(periods + 1)
    };
    terms.log[..periods].fill(utility);
    terms.linear[periods] = price;
    let entries = (0..periods).flat_map(|t| [(t, t, 1.0), (t, periods, -1.0)]);
    let matrix = Matrix::from_triplets(periods, periods + 1, entries.collect());
    let constraints = Some(Constraints {
        matrix,
        lower: vec![-INF; periods],
        upper: vec![0.0; periods],
    });
    (
        a,
        Terms {
            constraints,
            ..terms
        },
    )
}

/// Half a sine wave over two periods, so that every other value is round-off.
fn wave(periods: usize, height: f64) -> Vec<f64> {
    (0..periods)
        .map(|t| height * (t as f64 * PI / 2.0).sin().abs())
        .collect()
}

impl Draw {
    /// Mostly a round number, so that there are ties.
    fn amount(&mut self) -> f64 {
        if self.chance(0.6) {
            self.one_of(&[1.0, 2.0, 4.0])
        } else {
            self.between(0.5, 4.0)
        }
    }

    fn plant(&mut self, periods: usize) -> Node {
        let (cost, size) = (
            self.amount() * self.one_of(&[0.01, 1.0, 1.0]),
            self.amount(),
        );
        let (a, terms) = plant(periods, cost, size, size * self.one_of(&[0.1, 0.5, 1.0]));
        let quadratic = self
            .chance(0.3)
            .then(|| Matrix::diagonal(&vec![self.amount(); periods]));
        (a, Terms { quadratic, ..terms })
    }

    fn reservoir(&mut self, periods: usize) -> Node {
        let upper = [self.amount(), INF, self.one_of(&[2.0, 8.0, INF])];
        reservoir(
            self.one_of(&[0.0, 0.01]),
            upper,
            wave(periods, self.amount()),
        )
    }

    fn scheduled_node(&mut self, periods: usize) -> Node {
        match self.count(0, 10) {
            0..=2 => self.plant(periods),
            3 | 4 => battery(
                periods,
                self.amount(),
                2.0 * self.amount(),
                self.one_of(&[1.0, 0.9]),
            ),
            5 => self.reservoir(periods),
            6 => {
                let (a, terms) = supplier(periods, &[1.0], &[self.one_of(&[0.0, 0.01])], &[INF]);
                (
                    a,
                    Terms {
                        upper: wave(periods, self.amount()),
                        ..terms
                    },
                )
            }
            7 | 8 => supplier(periods, &[1.0], &[self.one_of(&[1e4, 1e4, 3.0])], &[INF]),
            9 => supplier(
                periods,
                &[-1.0],
                &[-self.one_of(&[0.0, 0.01, 3.0, 4.0])],
                &[self.one_of(&[2.0, INF])],
            ),
            _ => load_with_peak(periods, self.amount(), self.amount()),
        }
    }

    /// A schedule with numbers near one, but for its costs. Some are infeasible, and a few
    /// unbounded.
    pub fn schedule(&mut self) -> Problem {
        let periods = self.count(2, 8);
        let nodes = (0..self.count(2, 7))
            .map(|_| self.scheduled_node(periods))
            .collect();
        let demand = match self.count(0, 3) {
            0 => wave(periods, self.amount()),
            _ => (0..periods).map(|_| self.amount()).collect(),
        };
        let upper = if self.chance(0.2) {
            vec![INF; periods]
        } else {
            demand.clone()
        };
        Problem {
            nodes,
            coupling: Coupling {
                lower: demand,
                upper,
            },
        }
    }

    /// A schedule in which load can be shed at a penalty of up to 1e12, and must be in some
    /// periods.
    pub fn schedule_with_shedding(&mut self) -> Problem {
        let mut problem = self.schedule();
        let Coupling { lower, upper } = &mut problem.coupling;
        for (lower, upper) in lower.iter_mut().zip(upper) {
            let factor = self.one_of(&[0.01, 1.0, 1.0, 30.0]);
            (*lower, *upper) = (factor * *lower, factor * *upper);
        }
        let (periods, penalty) = (lower.len(), self.one_of(&[1e6, 1e9, 1e9, 1e12]));
        let nodes = &mut problem.nodes;
        nodes.retain(|(_, terms)| !terms.linear.contains(&1e4));
        for _ in 0..self.count(1, 3) {
            let most = self.one_of(&[1e3, INF]);
            nodes.push(supplier(periods, &[1.0], &[penalty], &[most]));
        }
        problem
    }

    /// The problem with huge numbers in place of some of the upper bounds that it lacks.
    pub fn with_stand_ins_for_infinity(&mut self, mut problem: Problem) -> Problem {
        for (_, terms) in &mut problem.nodes {
            let stand_in = self.one_of(&[INF, INF, 1e6, 1e9, 1e20]);
            terms
                .upper
                .iter_mut()
                .for_each(|upper| *upper = upper.min(stand_in));
        }
        problem
    }
}
