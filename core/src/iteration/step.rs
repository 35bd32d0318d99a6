//! One iteration: the local step, the agreement on its result, and the multipliers' update.

use super::level::{at_least, at_most, largest, level, share, sum_unit, total};
use super::restart::{Decision, Progress};
use super::stopping::{Move, has_run_away, leeway};
use super::{Iteration, Phase, Point, Record, SolveError, Status, Sum};
use crate::agreement::{Agreed, Proposal};
use crate::cost::Step;

/// The residuals must fall this far below the tolerance, so that the objective is within it too.
const STRICTNESS: f64 = 0.25;
/// ρ stays within this factor of its first value, so that a solve that drifts comes to a steady pace.
const RHO_RANGE: f64 = 1e30;

/// The maxima that travel with a step, as levels.
#[derive(Clone, Copy, Debug)]
struct Gauges {
    /// Σ T δx² of this step, and of all steps since the last restart.
    moves: [i32; 2],
    /// The largest √R_r |φ_r|.
    magnitude: i32,
    dual_residual: i32,
    leeway: i32,
    growth: i32,
    displacement: i32,
}

impl Gauges {
    fn to_maxima(self) -> Vec<i32> {
        vec![
            self.moves[0],
            self.moves[1],
            self.magnitude,
            self.dual_residual,
            self.leeway,
            self.growth,
            self.displacement,
        ]
    }

    fn from_maxima(maxima: &[i32]) -> Self {
        let [step, since_restart, magnitude, dual_residual, leeway, growth, displacement] =
            std::array::from_fn(|entry| maxima[entry]);
        Self { moves: [step, since_restart], magnitude, dual_residual, leeway, growth, displacement }
    }
}

impl Iteration {
    /// x⁺ = prox(x − Aᵀw/t).
    pub(super) fn take_local_step(&mut self) -> Result<(), SolveError> {
        let state = &mut self.state;
        let shape = state.metric.shape();
        let step = Step::new(state.metric.rho, &shape);
        let prices = self.party.a.transposed_times(&state.current.w);
        let center: Vec<f64> = (0..shape.len()).map(|j| state.current.x[j] - prices[j] / step.weight(j)).collect();
        if center.iter().any(|value| value.is_nan() || value.abs() > 1e140) {
            return Err(SolveError::Diverged);
        }
        self.party.cost.prox(&center, step, &mut state.latest.x)?;
        if let Some(variable) = state.latest.x.iter().position(|value| !value.is_finite()) {
            return Err(SolveError::NotFinite { variable, value: state.latest.x[variable] });
        }
        if self.party.cost.gradient_size(&state.latest.x).is_none() {
            state.opaque_value = Some(self.party.cost.value(&state.latest.x)?);
        }
        Ok(())
    }

    /// Multipliers of the right signs, which a proof of infeasibility needs, come only now and then.
    fn seeks_conflict(&self) -> bool {
        match self.party.settings.rho {
            _ if self.party.settings.iterations.is_some() => false,
            Some(_) => self.state.iteration % 16 == 15,
            None => self.state.schedule.steps == 0,
        }
    }

    /// With ρ and Δ both fixed, nothing is steered by the sums of squares, and none are sent.
    fn sends_moves(&self) -> bool {
        self.party.settings.rho.is_none() || self.party.settings.delta.is_none()
    }

    pub(super) fn propose_step(&mut self) -> Result<Proposal, SolveError> {
        let (seeks_conflict, sends_moves) = (self.seeks_conflict(), self.sends_moves());
        let (party, state) = (&self.party, &mut self.state);
        let (metric, x) = (&state.metric, &state.latest.x);
        let terms = party.a.times(x).into_iter().zip(&self.frame.origin);
        let values: Vec<f64> = terms.map(|(term, origin)| party.nodes as f64 * term - origin).collect();
        let mut sums = state.quantizer.quantize(&values, &metric.row_weights)?;
        let mut units = state.quantizer.units.clone();
        let since_restart = if state.schedule.steps > 0 { metric.variable_distance(x, &state.anchor.x) } else { 0.0 };
        let moves = [metric.variable_distance(x, &state.current.x), since_restart];
        if sends_moves {
            units.extend(state.move_units);
            sums.extend([0, 1].map(|entry| share(moves[entry], state.move_units[entry], party.nodes)));
        }
        let step = Move { current: &state.current, x, shape: &metric.shape() };
        let gauges = Gauges {
            moves: moves.map(level),
            magnitude: level(largest(
                values.iter().zip(&metric.row_weights).map(|(value, weight)| value * weight.sqrt()),
            )),
            dual_residual: level(state.monitor.dual_residual(party, metric, &step, &state.current.w)),
            leeway: if seeks_conflict { level(leeway(party, metric, &step, state.opaque_value)) } else { 0 },
            growth: has_run_away(party, metric, x, &state.current.w).into(),
            displacement: state.stall.as_ref().map_or(0, |stall| stall.displacement(metric, x, state.iteration + 1)),
        };
        Ok(Proposal { sums, units: Some(units), maxima: gauges.to_maxima() })
    }

    pub(super) fn absorb_step(&mut self, agreed: &Agreed) -> Option<Record> {
        let gauges = Gauges::from_maxima(&agreed.maxima);
        if self.state.quantizer.overflowed(at_most(gauges.magnitude)) {
            self.state.phase = Phase::Resend;
            return None;
        }
        let (rows, nodes, seeks_conflict) = (self.frame.origin.len(), self.party.nodes, self.seeks_conflict());
        self.state.iteration += 1;
        self.state.latest.s = self.state.quantizer.restore(&agreed.means, nodes);
        self.step_multipliers();
        let state = &mut self.state;
        for (entry, &mean) in agreed.means[rows..].iter().enumerate() {
            state.moves[entry] = total(mean, state.move_units[entry], gauges.moves[entry], nodes);
        }
        state.magnitude = at_most(gauges.magnitude);
        state.has_run_away = gauges.growth > 0;
        state.monitor.iteration = state.iteration;
        state.monitor.guess_sizes(&self.frame, &state.metric, state.magnitude / nodes as f64);
        let record = Record {
            iteration: state.iteration,
            primal_residual: state.monitor.primal_residual(&self.frame, &state.metric, &state.quantizer, &state.latest),
            dual_residual: at_most(gauges.dual_residual),
            violation: self.frame.ranges.violation(&state.latest.s),
            rho: state.metric.rho,
            delta: largest((0..rows).map(|row| state.quantizer.step(row))),
        };
        state.worst_residual = record.primal_residual.max(record.dual_residual);
        let threshold = STRICTNESS * self.party.settings.tolerance;
        let is_near = !state.has_run_away
            && record.dual_residual <= threshold
            && (record.primal_residual <= threshold || state.monitor.is_stale(state.iteration));
        match self.party.settings.iterations {
            Some(last) if state.iteration >= last => state.phase = Phase::Done(Status::IterationsDone),
            Some(_) => self.move_on(),
            None => match self.diagnose(gauges, seeks_conflict) {
                Some(status) => self.state.phase = Phase::Done(status),
                None if is_near => self.state.phase = Phase::Audit,
                None => self.move_on(),
            },
        }
        Some(record)
    }

    /// w⁺ = w + ρR(2s⁺ − s), or in the paper's iteration λ + ρd̂, less what a range allows.
    fn step_multipliers(&mut self) {
        let state = &mut self.state;
        for (row, &sum) in state.latest.s.iter().enumerate() {
            let weight = state.metric.rho * state.metric.row_weights[row];
            let Some(lambda) = state.lambda.get_mut(row) else {
                state.latest.w[row] =
                    self.frame.step_multiplier(row, state.current.w[row], weight, 2.0 * sum - state.current.s[row]);
                continue;
            };
            state.latest.w[row] = self.frame.step_multiplier(row, *lambda, weight, sum);
            state.penalty[row] = weight * (sum - self.frame.ranges.clip(row, sum + *lambda / weight));
            *lambda += self.party.settings.gamma * state.penalty[row];
        }
    }

    /// Why the solve must end short of the tolerance, if it must.
    fn diagnose(&mut self, gauges: Gauges, seeks_conflict: bool) -> Option<Status> {
        let (frame, state) = (&self.frame, &mut self.state);
        let leeway = at_most(gauges.leeway) * self.party.nodes as f64;
        let conflict = || {
            state.monitor.conflict(frame, &state.metric, &state.quantizer, &state.current.w, &state.latest.s, leeway)
        };
        if let Some(rows) = seeks_conflict.then(conflict).flatten() {
            return Some(Status::Infeasible { rows });
        }
        // Along a true direction of escape, the rows hold while their terms grow.
        let excess =
            |(row, &sum): (usize, &f64)| (sum - frame.ranges.clip(row, sum)) * state.metric.row_weights[row].sqrt();
        let size = || largest(frame.origin.iter().zip(&state.metric.row_weights).map(|(b, weight)| b * weight.sqrt()));
        if gauges.growth > 0
            && largest(state.latest.s.iter().enumerate().map(excess)) <= 1e-6 * state.magnitude.max(size())
        {
            return Some(Status::Unbounded);
        }
        let (stall, delta) = state.stall.as_mut().zip(self.party.settings.delta)?;
        let Point { x, w, s } = &state.latest;
        let distance = largest((0..s.len()).map(|row| frame.distance(row, s[row], w[row], 0.0)));
        let noise = delta * delta * state.metric.row_weights.iter().sum::<f64>();
        stall
            .has_stalled(state.iteration, x, distance / delta, gauges.displacement, noise)
            .then_some(Status::ResolutionLimit)
    }

    /// A step's own residuals belong to the old multipliers and to old sizes of the rows' terms.
    /// Before it is called converged, both are measured at the point that would be reported.
    pub(super) fn propose_audit(&mut self) -> Result<Proposal, SolveError> {
        let objective = self.objective()?;
        let state = &mut self.state;
        let step = Move { current: &state.current, x: &state.latest.x, shape: &state.metric.shape() };
        let mut maxima: Vec<i32> = self.party.a.magnitude_times(step.x).into_iter().map(level).collect();
        maxima.push(level(state.monitor.dual_residual(&self.party, &state.metric, &step, &state.latest.w)));
        maxima.push(level(objective));
        Ok(Proposal { maxima, ..Proposal::default() })
    }

    pub(super) fn absorb_audit(&mut self, agreed: &Agreed) {
        let (state, rows) = (&mut self.state, self.frame.origin.len());
        state.monitor.take_sizes(
            &agreed.maxima[..rows],
            at_least(agreed.maxima[rows + 1]) * (self.party.nodes as f64).sqrt(),
            state.iteration,
        );
        let primal = state.monitor.primal_residual(&self.frame, &state.metric, &state.quantizer, &state.latest);
        match primal <= STRICTNESS * self.party.settings.tolerance
            && at_most(agreed.maxima[rows]) <= self.party.settings.tolerance
        {
            true => state.phase = Phase::Done(Status::Converged),
            false => self.move_on(),
        }
    }

    /// Chooses the point from which the next step starts.
    fn move_on(&mut self) {
        let (settings, state) = (&self.party.settings, &mut self.state);
        if settings.iterations.is_none() && state.iteration >= settings.max_iterations {
            state.phase = Phase::Done(Status::IterationLimit);
            return;
        }
        state.phase = Phase::Step;
        let (rho, [step, since_restart]) = (state.metric.rho, state.moves);
        let Point { w, s, .. } = &state.latest;
        let multiplier_step = state.metric.multiplier_distance(w, &state.current.w) / (rho * rho);
        let plain = step + multiplier_step;
        let cross: f64 =
            (0..w.len()).map(|row| (w[row] - state.current.w[row]) * (s[row] - state.current.s[row])).sum();
        // The sums are known to a fraction of a percent, so the difference is not trusted below that.
        let residual = (plain - 2.0 * cross / rho).max(0.01 * plain).sqrt();
        let span = (state.iteration as f64 / 20.0).max(state.schedule.steps as f64 / 4.0);
        state.quantizer.follow(residual, (step.sqrt(), multiplier_step.sqrt()), state.magnitude, span);
        if step > 0.0 {
            state.move_units = [step, step.max(since_restart)].map(sum_unit);
        }
        if settings.rho.is_some() {
            state.current.clone_from(&state.latest);
            state.current.w =
                state.lambda.iter().zip(&state.penalty).map(|(lambda, penalty)| lambda + penalty).collect();
        } else {
            self.extrapolate(residual);
        }
    }

    fn extrapolate(&mut self, residual: f64) {
        let imbalance = self.imbalance();
        let state = &mut self.state;
        let add_travel = |travel: &mut [f64], new: &[f64], old: &[f64]| {
            (0..new.len()).for_each(|at| travel[at] += (new[at] - old[at]).abs())
        };
        add_travel(&mut state.balance.variable_travel, &state.latest.x, &state.current.x);
        add_travel(&mut state.balance.row_travel, &state.latest.w, &state.current.w);
        state.balance.observe(residual * state.metric.rho.sqrt());
        let is_balance_due = state.balance.is_due(state.iteration) && !state.has_run_away;
        match state.schedule.decide(Progress { iteration: state.iteration, residual, imbalance, is_balance_due }) {
            Decision::Continue(blend) => state.current.blend(blend, &state.latest, &state.anchor),
            Decision::Restart { rho_factor } => {
                // Whether a runaway keeps the rows shows only once the weights stop changing.
                let rho_factor = if state.has_run_away { rho_factor.max(1.0) } else { rho_factor };
                state.current.clone_from(&state.latest);
                state.anchor.clone_from(&state.latest);
                state.metric.rho = (state.metric.rho * rho_factor)
                    .clamp(state.metric.first_rho / RHO_RANGE, state.metric.first_rho * RHO_RANGE);
                state.quantizer.anticipate(rho_factor);
                state.move_units[1] = state.move_units[0];
                if is_balance_due {
                    self.check_balance();
                }
            }
        }
    }

    /// The multipliers' distance from the last restart over the variables', in units of ρ.
    fn imbalance(&self) -> f64 {
        let state = &self.state;
        let variables = state.moves[usize::from(state.schedule.steps > 0)].sqrt();
        let Point { w, s, .. } = &state.latest;
        let mut multipliers = state.metric.multiplier_distance(w, &state.anchor.w).sqrt() / state.metric.rho;
        if multipliers == 0.0 {
            // Under a tiny ρ, rounding can swallow the steps that the rows still ask for.
            let miss = |row: usize| self.frame.distance(row, s[row], w[row], 0.0);
            multipliers = largest((0..w.len()).map(|row| miss(row) * state.metric.row_weights[row].sqrt()));
        }
        // Moves within the noise of a fixed Δ say nothing about ρ.
        let noise = self
            .party
            .settings
            .delta
            .map_or(0.0, |delta| 4.0 * delta * state.metric.row_weights.iter().sum::<f64>().sqrt());
        if variables.max(multipliers) <= noise * (state.schedule.steps + 1) as f64 {
            1.0
        } else {
            multipliers / variables
        }
    }

    fn check_balance(&mut self) {
        let state = &mut self.state;
        for (j, weight) in &mut state.metric.loose {
            if state.monitor.dual_residuals[*j] > STRICTNESS * self.party.settings.tolerance {
                *weight = (*weight * 1e-3).max(1e-100);
            }
        }
        match state.balance.check(state.iteration, state.worst_residual) {
            true => state.phase = Phase::Sum { sum: Sum::Travel, levels: None },
            false => state.balance.forget_travel(),
        }
    }
}
