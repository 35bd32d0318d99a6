//! One iteration of Algorithm 1: the local step, the agreement on its result, and the multipliers.

use super::Qdpj;
use super::state::{Moves, Phase, Point};
use super::{infeasible, unbounded};
use crate::agreement::{Agreed, Proposal};
use crate::cost::Step;
use crate::method::common::encoding::{at_most, largest, rounded_log, summand, total};
use crate::method::common::stopping::Stationarity;
use crate::method::{Record, SolveError};
use crate::status::Status;

/// Beyond this, the square of an iterate may overflow.
const DIVERGED: f64 = 1e140;
/// The paper's iteration looks for a proof of infeasibility once in so many steps.
const PAPERS_PROOF_INTERVAL: u64 = 16;

/// The maxima that travel with a step, as levels.
#[derive(Clone, Copy, Debug)]
struct StepMaxima {
    /// The largest term of each of the two sums of squares.
    moves: Moves<i32>,
    /// See [`Stationarity`].
    stationarity: [i32; 2],
    /// The largest √R_r |φ_r|.
    magnitude: i32,
    /// See [`infeasible::possible_fall`].
    possible_fall: i32,
    /// See [`unbounded::growth`].
    growth: i32,
    /// See [`Stall::displacement`](super::stall::Stall::displacement).
    displacement: i32,
}

impl StepMaxima {
    fn to_integers(self) -> Vec<i32> {
        vec![
            self.moves.step,
            self.moves.since_restart,
            self.stationarity[0],
            self.stationarity[1],
            self.magnitude,
            self.possible_fall,
            self.growth,
            self.displacement,
        ]
    }

    fn from_integers(maxima: &[i32]) -> Self {
        Self {
            moves: Moves {
                step: maxima[0],
                since_restart: maxima[1],
            },
            stationarity: [maxima[2], maxima[3]],
            magnitude: maxima[4],
            possible_fall: maxima[5],
            growth: maxima[6],
            displacement: maxima[7],
        }
    }
}

impl Qdpj {
    /// Step 1 of Algorithm 1. With P_i = tI − ρA_iᵀA_i it is x⁺ = prox of f_i/t at x − A_iᵀw/t.
    /// When self-tuned, variable j has a t of its own, ρT_j.
    pub(super) fn take_local_step(&mut self) -> Result<(), SolveError> {
        let Self { local, state, .. } = self;
        let step = Step::new(state.metric.rho, &state.metric.variable_weights);
        let prices = local.a.transposed_times(&state.current.w);
        let center: Vec<f64> = (0..prices.len())
            .map(|j| state.current.x[j] - prices[j] / step.weight(j))
            .collect();
        if center
            .iter()
            .any(|value| value.is_nan() || value.abs() > DIVERGED)
        {
            return Err(SolveError::Diverged);
        }

        let x = &mut state.latest.x;
        local
            .cost
            .prox_from(&center, step, x, &mut state.local_multipliers)?;
        if let Some(variable) = x.iter().position(|value| !value.is_finite()) {
            let value = x[variable];
            return Err(SolveError::NotFinite { variable, value });
        }
        if local.cost.gradient_size(x).is_none() {
            state.black_box_value = Some(local.cost.value(x)?);
        }
        Ok(())
    }

    /// The input to step 2 of Algorithm 1: φ_i, quantized, and beside it what steers the solve.
    pub(super) fn propose_step(&mut self) -> Result<Proposal, SolveError> {
        let phi = self.rows.phi(&self.local, &self.state.latest.x);
        // The sums at a warm start are not known, so they travel beside those of the first step.
        let first_phi =
            (self.unused_warm_start()).map(|_| self.rows.phi(&self.local, &self.state.current.x));
        let moves = self.own_moves();
        let mut maxima = self.own_maxima(&phi, moves);
        if let Some(phi) = &first_phi {
            maxima.magnitude = maxima.magnitude.max(self.magnitude(phi));
        }
        // With ρ and Δ both fixed, nothing is steered by the moves.
        let sends_moves = self.is_self_tuned() || self.local.settings.delta.is_none();

        let Self { local, state, .. } = self;
        let mut sums = state.quantizer.quantize(&phi, &state.metric.row_weights)?;
        let mut units = state.quantizer.units.clone();
        if let Some(phi) = &first_phi {
            sums.extend(state.quantizer.quantize(phi, &state.metric.row_weights)?);
            units.extend(&state.quantizer.units);
        }
        if sends_moves {
            let Moves {
                step,
                since_restart,
            } = state.move_units;
            units.extend([step, since_restart]);
            sums.push(summand(moves.step, step, local.nodes));
            sums.push(summand(moves.since_restart, since_restart, local.nodes));
        }
        Ok(Proposal {
            sums,
            units: Some(units),
            maxima: maxima.to_integers(),
        })
    }

    fn own_moves(&self) -> Moves<f64> {
        let state = &self.state;
        let x = &state.latest.x;
        Moves {
            step: state.metric.variable_distance(x, &state.current.x),
            // Just after a restart it would only repeat the step's, and a zero is cheaper to send.
            since_restart: match state.restarts.steps {
                0 => 0.0,
                _ => state.metric.variable_distance(x, &state.anchor.x),
            },
        }
    }

    /// The level of the largest √R_r |φ_r|.
    fn magnitude(&self, phi: &[f64]) -> i32 {
        let rows = phi.iter().zip(&self.state.metric.row_weights);
        rounded_log(largest(rows.map(|(value, weight)| value * weight.sqrt())))
    }

    fn own_maxima(&self, phi: &[f64], moves: Moves<f64>) -> StepMaxima {
        let Self {
            local, rows, state, ..
        } = self;
        let mut maxima = StepMaxima {
            moves: Moves {
                step: rounded_log(moves.step),
                since_restart: rounded_log(moves.since_restart),
            },
            stationarity: self.stationarity(&state.current.w).to_logs(),
            magnitude: self.magnitude(phi),
            possible_fall: 0,
            growth: 0,
            displacement: 0,
        };
        if self.seeks_proof() {
            maxima.possible_fall = rounded_log(infeasible::possible_fall(local, rows, state));
            maxima.growth = rounded_log(unbounded::growth(local, state));
        }
        if let Some(stall) = &state.stall {
            let iteration = state.iteration + 1;
            maxima.displacement = stall.displacement(&state.metric, &state.latest.x, iteration);
        }
        maxima
    }

    /// Whether this step may prove the problem infeasible or unbounded. That needs multipliers of
    /// the right signs, which extrapolated steps have only just after a restart.
    fn seeks_proof(&self) -> bool {
        if self.local.settings.iterations.is_some() {
            false
        } else if self.is_self_tuned() {
            self.state.restarts.steps == 0
        } else {
            (self.state.iteration + 1).is_multiple_of(PAPERS_PROOF_INTERVAL)
        }
    }

    /// The rest of the iteration, once step 2 has given d̂.
    pub(super) fn absorb_step(&mut self, agreed: &Agreed) -> Option<Record> {
        let maxima = StepMaxima::from_integers(&agreed.maxima);
        if self
            .state
            .quantizer
            .coarsen_if_overflowed(at_most(maxima.magnitude))
        {
            self.state.phase = Phase::Resend;
            return None;
        }
        let seeks_proof = self.seeks_proof();
        self.take_agreed_sums(&agreed.means, maxima);
        self.state.iteration += 1;

        self.step_multipliers();
        // Only the audit checks that the local constraints hold.
        self.measure_residuals(Stationarity::from_logs(maxima.stationarity), 0.0);
        let record = self.record();
        match self.ending_or_check(maxima, seeks_proof) {
            Some(phase) => self.state.phase = phase,
            None => self.prepare_next_step(),
        }
        Some(record)
    }

    fn take_agreed_sums(&mut self, means: &[i64], maxima: StepMaxima) {
        let starts_warm = self.unused_warm_start().is_some();
        let Self {
            local, rows, state, ..
        } = self;
        let (row_means, mut move_means) = means.split_at(rows.count());
        if starts_warm {
            let first_means;
            (first_means, move_means) = move_means.split_at(rows.count());
            state.take_first_sums(rows, state.quantizer.restore(first_means, local.nodes));
        }
        state.latest.s = state.quantizer.restore(row_means, local.nodes);
        state.magnitude = at_most(maxima.magnitude);
        if let &[step, since_restart] = move_means {
            let (units, largest) = (state.move_units, maxima.moves);
            state.moves.step = total(step, units.step, largest.step, local.nodes);
            state.moves.since_restart = total(
                since_restart,
                units.since_restart,
                largest.since_restart,
                local.nodes,
            );
        }
    }

    /// Step 3 of Algorithm 1, less what a row's range allows.
    fn step_multipliers(&mut self) {
        let is_self_tuned = self.is_self_tuned();
        let Self {
            local, rows, state, ..
        } = self;
        for (row, &sum) in state.latest.s.iter().enumerate() {
            let weight = state.metric.rho * state.metric.row_weights[row];
            if is_self_tuned {
                // λ⁺ = λ + ρd̂⁺, written in w = λ + ρd̂, is w⁺ = w + ρ(2d̂⁺ − d̂).
                let reflected = 2.0 * sum - state.current.s[row];
                let w = state.current.w[row];
                state.latest.w[row] = rows.step_multiplier(row, w, weight, reflected);
            } else {
                // λ⁺ = λ + γρd̂⁺. The undamped step is kept too, since the residuals need its
                // signs.
                let lambda = state.lambda[row];
                state.latest.w[row] = rows.step_multiplier(row, lambda, weight, sum);
                let excess = sum - rows.ranges.clip(row, sum + lambda / weight);
                state.penalty_term[row] = weight * excess;
                state.lambda[row] += local.settings.gamma * state.penalty_term[row];
            }
        }
    }

    fn record(&self) -> Record {
        let state = &self.state;
        Record {
            iteration: self.all_iterations(),
            primal_residual: state.residuals.primal,
            dual_residual: state.residuals.dual,
            violation: self.rows.ranges.violation(&state.latest.s),
            rho: state.metric.rho,
            delta: largest((0..self.rows.count()).map(|row| state.quantizer.delta(row))),
        }
    }

    /// The end of the solve, or the check that may lead to it, if the last step calls for either.
    fn ending_or_check(&mut self, maxima: StepMaxima, seeks_proof: bool) -> Option<Phase> {
        if let Some(last) = self.local.settings.iterations {
            return (self.all_iterations() >= last).then(|| Phase::done(Status::IterationsDone));
        }
        if seeks_proof && let Some(conflict) = self.conflict(at_most(maxima.possible_fall)) {
            return Some(Phase::Done {
                status: Status::Infeasible,
                conflict,
            });
        }
        if self.has_stalled(maxima.displacement) {
            return Some(Phase::done(Status::ResolutionLimit));
        }
        if seeks_proof && let Some(check) = self.suspect_ray(at_most(maxima.growth)) {
            return Some(Phase::Ray(check));
        }
        self.is_audit_due().then_some(Phase::Audit)
    }

    fn has_stalled(&mut self, displacement: i32) -> bool {
        let Self {
            local, rows, state, ..
        } = self;
        let (Some(stall), Some(delta)) = (&mut state.stall, local.settings.delta) else {
            return false;
        };
        let Point { x, w, s } = &state.latest;
        let distance = largest((0..s.len()).map(|row| rows.distance(row, s[row], w[row], 0.0)));
        let noise = delta * delta * state.metric.total_row_weight();
        stall.has_stalled(state.iteration, x, distance / delta, displacement, noise)
    }
}
