//! One iteration: the local step, the agreement on its result, and the multipliers' update.

use super::level::{at_most, largest, level, share, total};
use super::state::{Phase, Point};
use super::stopping::{self, Audit, Residuals, Stationarity, threshold};
use super::unbounded::RayCheck;
use super::{Iteration, Record, SolveError, Status, infeasible, unbounded};
use crate::agreement::{Agreed, Proposal};
use crate::cost::Step;

/// The maxima that travel with a step, as levels.
#[derive(Clone, Copy, Debug)]
struct Gauges {
    /// Σ T δx² of this step, and of all steps since the last restart.
    moves: [i32; 2],
    /// The largest √R_r |φ_r|.
    magnitude: i32,
    stationarity: [i32; 2],
    possible_fall: i32,
    growth: i32,
    displacement: i32,
}

impl Gauges {
    fn to_maxima(self) -> Vec<i32> {
        let Self {
            moves,
            magnitude,
            stationarity,
            possible_fall,
            growth,
            displacement,
        } = self;
        [
            &moves[..],
            &stationarity,
            &[magnitude, possible_fall, growth, displacement],
        ]
        .concat()
    }

    fn from_maxima(maxima: &[i32]) -> Self {
        let [
            step,
            since_restart,
            residual,
            gap,
            magnitude,
            possible_fall,
            growth,
            displacement,
        ] = std::array::from_fn(|entry| maxima[entry]);
        Self {
            moves: [step, since_restart],
            stationarity: [residual, gap],
            magnitude,
            possible_fall,
            growth,
            displacement,
        }
    }
}

impl Iteration {
    /// x⁺ = prox(x − Aᵀw/t).
    pub(super) fn take_local_step(&mut self) -> Result<(), SolveError> {
        let state = &mut self.state;
        let step = Step::new(state.metric.rho, &state.metric.variable_weights);
        let prices = self.local.a.transposed_times(&state.current.w);
        let center: Vec<f64> = (0..prices.len())
            .map(|j| state.current.x[j] - prices[j] / step.weight(j))
            .collect();
        if center
            .iter()
            .any(|value| value.is_nan() || value.abs() > 1e140)
        {
            return Err(SolveError::Diverged);
        }
        self.local.cost.prox_from(
            &center,
            step,
            &mut state.latest.x,
            &mut state.local_multipliers,
        )?;
        if let Some(variable) = state.latest.x.iter().position(|value| !value.is_finite()) {
            return Err(SolveError::NotFinite {
                variable,
                value: state.latest.x[variable],
            });
        }
        if self.local.cost.gradient_size(&state.latest.x).is_none() {
            state.opaque_value = Some(self.local.cost.value(&state.latest.x)?);
        }
        Ok(())
    }

    /// Multipliers of the right signs, which a proof of infeasibility needs, come only now and then.
    fn seeks_proof(&self) -> bool {
        match self.local.settings.rho {
            _ if self.local.settings.iterations.is_some() => false,
            Some(_) => self.state.iteration % 16 == 15,
            None => self.state.schedule.steps == 0,
        }
    }

    /// With ρ and Δ both fixed, nothing is steered by the sums of squares, and none are sent.
    fn sends_moves(&self) -> bool {
        self.local.settings.rho.is_none() || self.local.settings.delta.is_none()
    }

    pub(super) fn propose_step(&mut self) -> Result<Proposal, SolveError> {
        let (seeks_proof, sends_moves) = (self.seeks_proof(), self.sends_moves());
        let (local, state) = (&self.local, &mut self.state);
        let (metric, x) = (&state.metric, &state.latest.x);
        let terms = local.a.times(x).into_iter().zip(&self.frame.origin);
        let values: Vec<f64> = terms
            .map(|(term, origin)| local.nodes as f64 * term - origin)
            .collect();
        let mut sums = state.quantizer.quantize(&values, &metric.row_weights)?;
        let mut units = state.quantizer.units.clone();
        let since_restart = if state.schedule.steps > 0 {
            metric.variable_distance(x, &state.anchor.x)
        } else {
            0.0
        };
        let moves = [metric.variable_distance(x, &state.current.x), since_restart];
        if sends_moves {
            units.extend(state.move_units);
            sums.extend(
                [0, 1].map(|entry| share(moves[entry], state.move_units[entry], local.nodes)),
            );
        }
        let gauges = Gauges {
            moves: moves.map(level),
            magnitude: level(largest(
                values
                    .iter()
                    .zip(&metric.row_weights)
                    .map(|(value, weight)| value * weight.sqrt()),
            )),
            stationarity: Stationarity::measure(local, state, &state.current.w).to_levels(),
            possible_fall: if seeks_proof {
                level(infeasible::possible_fall(local, &self.frame, state))
            } else {
                0
            },
            growth: if seeks_proof {
                level(unbounded::growth(local, state))
            } else {
                0
            },
            displacement: state.stall.as_ref().map_or(0, |stall| {
                stall.displacement(metric, x, state.iteration + 1)
            }),
        };
        Ok(Proposal {
            sums,
            units: Some(units),
            maxima: gauges.to_maxima(),
        })
    }

    pub(super) fn absorb_step(&mut self, agreed: &Agreed) -> Option<Record> {
        let gauges = Gauges::from_maxima(&agreed.maxima);
        if self.state.quantizer.overflowed(at_most(gauges.magnitude)) {
            self.state.phase = Phase::Resend;
            return None;
        }
        let (rows, nodes, seeks_proof) = (
            self.frame.origin.len(),
            self.local.nodes,
            self.seeks_proof(),
        );
        self.state.iteration += 1;
        self.state.latest.s = self.state.quantizer.restore(&agreed.means, nodes);
        self.step_multipliers();
        let state = &mut self.state;
        for (entry, &mean) in agreed.means[rows..].iter().enumerate() {
            state.moves[entry] = total(mean, state.move_units[entry], gauges.moves[entry], nodes);
        }
        state.magnitude = at_most(gauges.magnitude);
        state.residuals = Residuals::measure(
            &self.local,
            &self.frame,
            state,
            Stationarity::from_levels(gauges.stationarity),
        );
        let record = Record {
            iteration: state.iteration,
            primal_residual: state.residuals.primal,
            dual_residual: state.residuals.dual,
            violation: self.frame.ranges.violation(&state.latest.s),
            rho: state.metric.rho,
            delta: largest((0..rows).map(|row| state.quantizer.step(row))),
        };
        let next = match self.local.settings.iterations {
            Some(last) => (state.iteration >= last).then_some(Phase::Done(Status::IterationsDone)),
            None => self.diagnose(gauges, seeks_proof),
        };
        match next {
            Some(phase) => self.state.phase = phase,
            None => self.move_on(),
        }
        Some(record)
    }

    /// w⁺ = w + ρR(2s⁺ − s), or in the paper's iteration λ + ρd̂, less what a range allows.
    fn step_multipliers(&mut self) {
        let state = &mut self.state;
        for (row, &sum) in state.latest.s.iter().enumerate() {
            let weight = state.metric.rho * state.metric.row_weights[row];
            let Some(lambda) = state.lambda.get_mut(row) else {
                state.latest.w[row] = self.frame.step_multiplier(
                    row,
                    state.current.w[row],
                    weight,
                    2.0 * sum - state.current.s[row],
                );
                continue;
            };
            state.latest.w[row] = self.frame.step_multiplier(row, *lambda, weight, sum);
            state.penalty[row] =
                weight * (sum - self.frame.ranges.clip(row, sum + *lambda / weight));
            *lambda += self.local.settings.gamma * state.penalty[row];
        }
    }

    /// The end of the solve, or the check that may lead to it, if the last step calls for either.
    fn diagnose(&mut self, gauges: Gauges, seeks_proof: bool) -> Option<Phase> {
        let possible_fall = at_most(gauges.possible_fall) * self.local.nodes as f64;
        if seeks_proof
            && let Some(rows) =
                infeasible::conflict(&self.local, &self.frame, &self.state, possible_fall)
        {
            return Some(Phase::Done(Status::Infeasible { rows }));
        }
        if self.has_stalled(gauges.displacement) {
            return Some(Phase::Done(Status::ResolutionLimit));
        }
        let seeks_ray =
            seeks_proof && self.local.settings.rho.is_none() && self.state.far_point.is_none();
        if seeks_ray {
            let (state, check) = (
                &mut self.state,
                RayCheck::if_suspect(at_most(gauges.growth)),
            );
            state.held_since = check
                .as_ref()
                .map(|_| state.held_since.unwrap_or(state.iteration));
            if let Some(check) = check {
                state.rays_checked += 1;
                return Some(Phase::Ray(check));
            }
        }
        self.is_within_tolerance().then_some(Phase::Audit)
    }

    fn has_stalled(&mut self, displacement: i32) -> bool {
        let state = &mut self.state;
        let Some((stall, delta)) = state.stall.as_mut().zip(self.local.settings.delta) else {
            return false;
        };
        let Point { x, w, s } = &state.latest;
        let distance =
            largest((0..s.len()).map(|row| self.frame.distance(row, s[row], w[row], 0.0)));
        let noise = delta * delta * state.metric.row_weights.iter().sum::<f64>();
        stall.has_stalled(state.iteration, x, distance / delta, displacement, noise)
    }

    /// Whether the residuals are small enough for the solve to end.
    pub(super) fn is_within_tolerance(&self) -> bool {
        let Residuals {
            violation,
            primal,
            dual,
        } = self.state.residuals;
        (if self.state.far_point.is_some() {
            violation
        } else {
            primal.max(dual)
        }) <= threshold(&self.local)
    }

    /// A step's own residuals belong to the old multipliers and to old sizes of the rows' terms.
    /// Before it is called converged, both are measured at the point that would be reported.
    pub(super) fn propose_audit(&mut self) -> Result<Proposal, SolveError> {
        // A cost that is no number must not pass for a large one, beside which any gap is small.
        let cost = Some(self.objective()?)
            .filter(|cost| cost.is_finite())
            .unwrap_or(0.0);
        let mut maxima = vec![level(cost)];
        maxima.extend(
            Stationarity::measure(&self.local, &self.state, &self.state.latest.w).to_levels(),
        );
        maxima.extend(
            self.local
                .a
                .magnitude_times(&self.state.latest.x)
                .into_iter()
                .map(level),
        );
        let sums = vec![stopping::objective_share(
            &self.local,
            &self.frame,
            &self.state,
            cost,
        )];
        Ok(Proposal {
            sums,
            maxima,
            units: None,
        })
    }

    pub(super) fn absorb_audit(&mut self, agreed: &Agreed) {
        let (state, [cost, residual, gap]) = (
            &mut self.state,
            std::array::from_fn(|entry| agreed.maxima[entry]),
        );
        let objective =
            stopping::objective_size(&self.local, &self.frame, state, agreed.means[0], cost);
        state.audit = Some(Audit::new(&agreed.maxima[3..], objective, state.iteration));
        state.residuals = Residuals::measure(
            &self.local,
            &self.frame,
            state,
            Stationarity::from_levels([residual, gap]),
        );
        if !self.is_within_tolerance() {
            return self.move_on();
        }
        let state = &mut self.state;
        state.phase = Phase::Done(if state.far_point.is_some() {
            Status::Unbounded
        } else {
            Status::Converged
        });
        // The far point shows the user which variables run away.
        if let Some(far_point) = state.far_point.take() {
            state.latest.x = far_point;
        }
    }
}
