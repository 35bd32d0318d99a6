//! Runs all nodes' iterations in a loop, with agreement done by plain integer arithmetic.
#![allow(dead_code, reason = "each test program uses a part")]

mod compiled;
mod cones;
pub mod fits;
mod optimality;
pub mod random;
pub mod schedules;
mod units;

use qdpj_core::agreement::Agreed;
use qdpj_core::central;
use qdpj_core::cost::Terms;
use qdpj_core::matrix::Matrix;
use qdpj_core::method::{Algorithm, LocalProblem, Record, Settings, Solver, WarmStart};
use qdpj_core::problem::Coupling;
use qdpj_core::status::Status;

#[derive(Clone, Debug)]
pub struct Problem {
    pub nodes: Vec<(Matrix, Terms)>,
    pub coupling: Coupling,
}

#[derive(Debug)]
pub struct Solved {
    pub status: Status,
    pub conflict: Vec<usize>,
    pub iterations: u64,
    pub agreements: u64,
    pub handed_over_at: Option<u64>,
    pub x: Vec<Vec<f64>>,
    pub multipliers: Vec<f64>,
    pub warm_starts: Vec<WarmStart>,
}

pub fn newton() -> Algorithm {
    Algorithm::named("newton").unwrap()
}

impl Problem {
    pub fn solve(&self, settings: &Settings) -> Solved {
        self.solve_from(settings, &[])
    }

    /// Starts warm, if there are `starts`. Nodes beyond them are newcomers.
    pub fn solve_from(&self, settings: &Settings, starts: &[WarmStart]) -> Solved {
        let for_newcomer = starts.first().map(|start| WarmStart {
            common: start.common.clone(),
            ..WarmStart::default()
        });
        let mut starts = starts.iter().cloned();
        let warm_up = |mut local: LocalProblem| {
            local.warm = starts.next().or(for_newcomer.clone());
            local
        };
        self.run(settings, warm_up, |_, _| {})
    }

    pub fn local(&self, (a, terms): &(Matrix, Terms), settings: &Settings) -> LocalProblem {
        terms.validate().unwrap();
        let (cost, coupling) = (terms.clone().into_cost(), self.coupling.clone());
        LocalProblem::new(
            a.clone(),
            cost,
            coupling,
            self.nodes.len(),
            settings.clone(),
            None,
        )
    }

    /// Solves, and shows `observe` the nodes after every iteration.
    pub fn watch(&self, settings: &Settings, observe: impl FnMut(&[Solver], Record)) -> Solved {
        self.run(settings, |local| local, observe)
    }

    /// Like `watch`, but `prepare` first changes each node's problem.
    pub fn run(
        &self,
        settings: &Settings,
        prepare: impl FnMut(LocalProblem) -> LocalProblem,
        mut observe: impl FnMut(&[Solver], Record),
    ) -> Solved {
        let locals = self.nodes.iter().map(|node| self.local(node, settings));
        let mut nodes: Vec<Solver> = locals.map(prepare).map(Solver::new).collect();
        while let Some(agreed) = agree(&mut nodes) {
            let records: Vec<_> = nodes.iter_mut().map(|node| node.absorb(&agreed)).collect();
            assert!(
                records.iter().all(|record| *record == records[0]),
                "all nodes steer alike"
            );
            records[0].inspect(|record| observe(&nodes, *record));
        }
        let first = nodes[0].iterate();
        for other in nodes.iter().map(Solver::iterate) {
            assert_eq!(
                (other.status, other.conflict),
                (first.status, first.conflict)
            );
            assert_eq!(other.multipliers, first.multipliers);
        }
        Solved {
            status: first.status.unwrap(),
            conflict: first.conflict.into(),
            iterations: first.iteration,
            agreements: nodes[0].agreements(),
            handed_over_at: nodes[0].handed_over_at(),
            x: points(&nodes),
            multipliers: first.multipliers.into(),
            warm_starts: nodes.iter().map(Solver::warm_start).collect(),
        }
    }

    pub fn central(&self) -> Result<central::Answer, central::Refusal> {
        central::solve(
            &self
                .nodes
                .iter()
                .map(|(a, terms)| (a, terms))
                .collect::<Vec<_>>(),
            &self.coupling,
        )
    }

    /// Whether Clarabel finds the constraints alone to be contradictory.
    pub fn is_infeasible(&self) -> bool {
        let mut constraints = self.clone();
        for (_, terms) in &mut constraints.nodes {
            *terms = terms.without_cost();
        }
        constraints.central().unwrap().verdict == central::Verdict::Infeasible
    }

    pub fn objective(&self, x: &[Vec<f64>]) -> f64 {
        self.nodes
            .iter()
            .zip(x)
            .map(|((_, terms), x)| terms.value(x))
            .sum()
    }

    /// How far the point is outside any bound, local row or shared row.
    pub fn violation(&self, x: &[Vec<f64>]) -> f64 {
        let local = self
            .nodes
            .iter()
            .zip(x)
            .map(|((_, terms), x)| local_violation(terms, x));
        local.fold(self.coupling.violation(&self.sums(x)), f64::max)
    }

    pub fn sums(&self, x: &[Vec<f64>]) -> Vec<f64> {
        let terms: Vec<_> = self
            .nodes
            .iter()
            .zip(x)
            .map(|((a, _), x)| a.times(x))
            .collect();
        (0..self.coupling.rows())
            .map(|row| terms.iter().map(|term| term[row]).sum())
            .collect()
    }
}

/// How far the point is outside any bound, local row or cone.
pub fn local_violation(terms: &Terms, x: &[f64]) -> f64 {
    let rows = terms.constraints.as_ref().map_or(0.0, |rows| {
        outside(&rows.lower, &rows.upper, &rows.matrix.times(x))
    });
    let cones = terms
        .cones
        .iter()
        .map(|cones| cones.relative_miss(x, &vec![1.0; x.len()]));
    cones
        .fold(rows, f64::max)
        .max(outside(&terms.lower, &terms.upper, x))
}

fn outside(lower: &[f64], upper: &[f64], values: &[f64]) -> f64 {
    let distances = (0..values.len()).map(|j| (lower[j] - values[j]).max(values[j] - upper[j]));
    distances.fold(0.0, f64::max)
}

pub fn points(nodes: &[Solver]) -> Vec<Vec<f64>> {
    nodes.iter().map(|node| node.iterate().x.to_vec()).collect()
}

/// The next agreement's result, unless the solve has ended.
fn agree(nodes: &mut [Solver]) -> Option<Agreed> {
    let proposals = nodes.iter_mut().map(|node| node.propose().unwrap());
    let proposals: Vec<_> = proposals.collect::<Option<_>>()?;
    assert!(proposals.iter().all(|own| own.units == proposals[0].units));
    // The engine adds one more maximum, its vote on a checkpoint.
    let longest = proposals[0].sums.len().max(proposals[0].maxima.len() + 1);
    assert!(longest <= nodes[0].longest_proposal());
    Some(Agreed::of(&proposals))
}

/// A node with one variable in one row, at the cost ½·quadratic·x² + linear·x.
pub fn scalar(quadratic: f64, linear: f64, lower: f64, upper: f64) -> (Matrix, Terms) {
    let quadratic = Some(Matrix::diagonal(&[quadratic]));
    (
        Matrix::identity(1),
        Terms {
            quadratic,
            linear: vec![linear],
            lower: vec![lower],
            upper: vec![upper],
            ..Terms::zero(1)
        },
    )
}
