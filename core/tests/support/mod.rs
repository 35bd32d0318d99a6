//! Runs all nodes' iterations in a loop, with agreement done by plain integer arithmetic.
#![allow(dead_code, reason = "each test program uses a part")]

pub mod random;
pub mod schedules;

use qdpj_core::agreement::Agreed;
use qdpj_core::central;
use qdpj_core::cost::Terms;
use qdpj_core::iteration::{Iteration, LocalProblem, Record, Status};
use qdpj_core::matrix::Matrix;
use qdpj_core::problem::{Coupling, Settings};

#[derive(Clone, Debug)]
pub struct Problem {
    pub nodes: Vec<(Matrix, Terms)>,
    pub coupling: Coupling,
}

#[derive(Debug)]
pub struct Solved {
    pub status: Status,
    pub iterations: u64,
    pub x: Vec<Vec<f64>>,
    pub multipliers: Vec<f64>,
}

impl Problem {
    pub fn solve(&self, settings: &Settings) -> Solved {
        self.watch(settings, |_, _| {})
    }

    /// Solves, and shows `observe` the nodes after every iteration.
    pub fn watch(
        &self,
        settings: &Settings,
        mut observe: impl FnMut(&[Iteration], Record),
    ) -> Solved {
        let start = |(a, terms): &(Matrix, Terms)| {
            terms.validate().unwrap();
            let (cost, coupling) = (terms.clone().into_cost(), self.coupling.clone());
            Iteration::new(LocalProblem {
                a: a.clone(),
                cost,
                coupling,
                nodes: self.nodes.len(),
                settings: settings.clone(),
            })
        };
        let mut nodes: Vec<Iteration> = self.nodes.iter().map(start).collect();
        while let Some(proposals) = nodes
            .iter_mut()
            .map(|node| node.propose().unwrap())
            .collect::<Option<Vec<_>>>()
        {
            assert!(
                proposals
                    .iter()
                    .all(|proposal| proposal.units == proposals[0].units)
            );
            let agreed = Agreed::of(&proposals);
            let records: Vec<_> = nodes.iter_mut().map(|node| node.absorb(&agreed)).collect();
            assert!(
                records.iter().all(|record| *record == records[0]),
                "all nodes steer alike"
            );
            records[0].inspect(|record| observe(&nodes, *record));
        }
        let first = nodes[0].state();
        assert!(
            nodes
                .iter()
                .all(|node| node.state().status() == first.status()
                    && node.state().multipliers() == first.multipliers())
        );
        Solved {
            status: first.status().unwrap().clone(),
            iterations: first.iteration(),
            x: points(&nodes),
            multipliers: first.multipliers(),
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
        let domain = |(a, terms): &(Matrix, Terms)| {
            let lower = terms
                .lower
                .iter()
                .zip(&terms.log)
                .map(|(&lower, &log)| if log > 0.0 { lower.max(0.0) } else { lower })
                .collect();
            (
                a.clone(),
                Terms {
                    lower,
                    upper: terms.upper.clone(),
                    constraints: terms.constraints.clone(),
                    ..Terms::zero(a.columns())
                },
            )
        };
        let constraints = Self {
            nodes: self.nodes.iter().map(domain).collect(),
            coupling: self.coupling.clone(),
        };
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

/// How far the point is outside any bound or local row.
pub fn local_violation(terms: &Terms, x: &[f64]) -> f64 {
    let outside = |lower: &[f64], upper: &[f64], values: &[f64]| {
        Coupling {
            lower: lower.into(),
            upper: upper.into(),
        }
        .violation(values)
    };
    let rows = terms.constraints.as_ref().map_or(0.0, |rows| {
        outside(&rows.lower, &rows.upper, &rows.matrix.times(x))
    });
    rows.max(outside(&terms.lower, &terms.upper, x))
}

pub fn points(nodes: &[Iteration]) -> Vec<Vec<f64>> {
    nodes.iter().map(|node| node.state().x().to_vec()).collect()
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
