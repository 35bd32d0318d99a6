//! The agreement of one iteration: step 2 of the paper's Algorithm 1, and what travels beside it.
//!
//! | Part | Integers | Purpose |
//! |---|---|---|
//! | sums | φ_i, quantized | the paper's d̂ |
//! | | the same at a warm start, in the first iteration only | the d̂ before that step |
//! | | two squared moves of the variables, unless ρ and Δ are both fixed | choosing ρ and Δ |
//! | maxima | eight rounded logarithms | stopping, and noticing an overflow |

use serde::{Deserialize, Serialize};

use super::precision::Precision;
use super::step::{StepLength, Weights};
use crate::agreement::{Agreed, Proposal};
use crate::matrix::max_norm;
use crate::method::common::encoding::{at_most, rounded_log, sum_unit, summand, total};
use crate::method::common::{LocalProblem, SolveError};

/// A value for each of the two squared moves Σ T_j δx_j² that the nodes agree on.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Moves<T> {
    /// The move in the last step.
    pub step: T,
    /// The move from the last restart to the end of the last step.
    pub since_restart: T,
}

/// The maxima from which the nodes decide how to go on, as rounded logarithms.
#[derive(Clone, Copy, Debug, Default)]
pub struct Signals {
    /// The variables' residual and their part of the duality gap.
    pub stationarity: [i32; 2],
    /// How far a node could lower wᵀA_i x_i, for the proof of infeasibility.
    pub possible_fall: i32,
    /// How far a variable has outgrown its natural size, which hints at an unbounded problem.
    pub growth: i32,
    /// How far x has moved lately, which shows whether a fixed Δ allows any more progress.
    pub displacement: i32,
}

/// What one node has to say about its step.
pub struct Report {
    pub phi: Vec<f64>,
    /// φ_i at a warm start. The sums there are not known, so they travel with the first step.
    pub warm_phi: Option<Vec<f64>>,
    /// The node's own squared move in this step.
    pub moved: f64,
    /// Its squared move since the last restart, if the method restarts.
    pub moved_since_restart: Option<f64>,
    pub signals: Signals,
}

/// What all nodes learn from the agreement.
pub struct Received {
    /// The paper's d̂, which is Σ A_i x_i − b at the end of the step.
    pub sums: Vec<f64>,
    /// The same at the warm start from which this first step began.
    pub warm_sums: Option<Vec<f64>>,
    pub signals: Signals,
}

/// What must be kept from one such agreement to the next.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Exchange {
    pub precision: Precision,
    /// The squared moves of all nodes together, as last agreed.
    pub moves: Moves<f64>,
    /// The exponents of the units in which they are sent next.
    pub move_units: Moves<i32>,
    /// The largest √R_r |φ_r| of any node in the last step.
    pub magnitude: f64,
}

impl Exchange {
    pub fn propose(
        &mut self,
        local: &LocalProblem,
        weights: &Weights,
        report: Report,
    ) -> Result<Proposal, SolveError> {
        self.precision.choose_deltas(local, weights);
        let deltas = &self.precision.deltas;
        let (mut sums, mut units, mut magnitude) = (Vec::new(), Vec::new(), 0);
        for phi in std::iter::once(&report.phi).chain(&report.warm_phi) {
            sums.extend(local.quantizer.quantize(phi, deltas)?);
            units.extend(local.quantizer.units(deltas));
            let rows = phi.iter().zip(&weights.rows);
            let weighted = rows.map(|(value, weight)| value * weight.sqrt());
            magnitude = magnitude.max(rounded_log(max_norm(weighted)));
        }

        let since_restart = report.moved_since_restart.unwrap_or(0.0);
        // The moves serve only the restarts and the choice of Δ.
        if report.moved_since_restart.is_some() || local.quantizer.fixed_delta().is_none() {
            units.extend([self.move_units.step, self.move_units.since_restart]);
            sums.extend([
                summand(report.moved, self.move_units.step, local.nodes),
                summand(since_restart, self.move_units.since_restart, local.nodes),
            ]);
        }

        let signals = report.signals;
        let maxima = vec![
            rounded_log(report.moved),
            rounded_log(since_restart),
            signals.stationarity[0],
            signals.stationarity[1],
            magnitude,
            signals.possible_fall,
            signals.growth,
            signals.displacement,
        ];
        let units = Some(units);
        Ok(Proposal {
            sums,
            units,
            maxima,
        })
    }

    /// Reads the result. Gives `None` if some node's φ_i did not fit the integers. Δ is then
    /// coarser, and the same step must be proposed again.
    pub fn receive(
        &mut self,
        local: &LocalProblem,
        agreed: &Agreed,
        starts_warm: bool,
    ) -> Option<Received> {
        let maxima = &agreed.maxima;
        let magnitude = at_most(maxima[4]);
        if self.precision.coarsen_if_overflowed(local, magnitude) {
            return None;
        }
        self.magnitude = magnitude;

        let (deltas, nodes) = (&self.precision.deltas, local.nodes);
        let mut means = &agreed.means[..];
        let mut take_rows = || {
            let rows;
            (rows, means) = means.split_at(deltas.len());
            local.quantizer.restore(rows, deltas, nodes)
        };
        let sums = take_rows();
        let warm_sums = starts_warm.then(take_rows);
        if let &[step, since_restart] = means {
            let units = self.move_units;
            self.moves = Moves {
                step: total(step, units.step, maxima[0], nodes),
                since_restart: total(since_restart, units.since_restart, maxima[1], nodes),
            };
        }
        let signals = Signals {
            stationarity: [maxima[2], maxima[3]],
            possible_fall: maxima[5],
            growth: maxima[6],
            displacement: maxima[7],
        };
        Some(Received {
            sums,
            warm_sums,
            signals,
        })
    }

    /// Chooses the units of the next agreement, which is expected to be like the last.
    pub fn follow(&mut self, length: StepLength, noisy_steps: f64) {
        self.precision.follow(length, self.magnitude, noisy_steps);
        if self.moves.step > 0.0 {
            self.move_units = Moves {
                step: sum_unit(self.moves.step),
                since_restart: sum_unit(self.moves.step.max(self.moves.since_restart)),
            };
        }
    }
}
