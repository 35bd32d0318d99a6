//! Formats 2 and 3. They hold all that today's methods do, so a solve goes on to the same bits.

use serde::Deserialize;

use crate::method::admm::exchange::{Exchange, Moves};
use crate::method::admm::monitor::{CheckedSizes, Monitor};
use crate::method::admm::precision::Precision;
use crate::method::admm::stall::Stall;
use crate::method::admm::step::{AdmmStep, Weights};
use crate::method::common::encoding::{WIDEST_EXPONENT, power_of_two};
use crate::method::common::stopping::Residuals;
use crate::method::common::{LocalProblem, NaturalSizes, Point};
use crate::method::handover::Handover;
use crate::method::newton::{self, Newton};
use crate::method::paper::algorithm_1::Algorithm1;
use crate::method::paper::{self, Paper};
use crate::method::saved::{Saved, StorableMethod};
use crate::method::tuned::rebalancing::Rebalancing;
use crate::method::tuned::restarts::Restarts;
use crate::method::tuned::scales::Scales;
use crate::method::tuned::state::{Phase, Runaway, SelfTuned};

#[derive(Deserialize)]
pub enum Format3 {
    Admm(Box<Admm>),
    Newton(Turn),
}

#[derive(Deserialize)]
pub enum Turn {
    Newton(Box<Newton3>),
    /// QDPJ-ADMM has taken over after so many iterations.
    Admm(u64, Box<Admm>),
}

impl Format3 {
    pub fn migrate(self, local: &LocalProblem) -> Saved {
        type Pair = Handover<Newton, SelfTuned>;
        let mut handed_over_at = None;
        let (agreements, method): (_, Box<dyn StorableMethod>) = match self {
            Self::Admm(admm) => match local.settings.rho {
                Some(rho) => (admm.agreements, Box::new(admm.into_paper(local, rho))),
                None => (admm.agreements, Box::new(admm.into_tuned(0))),
            },
            Self::Newton(Turn::Newton(old)) => {
                (old.agreements, Box::new(Pair::First(old.into_newton())))
            }
            Self::Newton(Turn::Admm(after, admm)) => {
                handed_over_at = Some(after);
                (
                    admm.agreements,
                    Box::new(Pair::Second(admm.into_tuned(after))),
                )
            }
        };
        Saved {
            agreements,
            handed_over_at,
            method,
        }
    }
}

/// Both forms of QDPJ-ADMM. Each left the other's fields unused.
#[derive(Deserialize)]
pub struct Admm {
    pub phase: Phase,
    pub agreements: u64,
    pub iteration: u64,
    pub natural: NaturalSizes,
    pub weights: Weights,
    pub scales: Scales,
    /// The step's start, its end, and the anchor.
    pub points: [Point; 3],
    pub local_multipliers: Vec<f64>,
    /// The paper's λ̂ and ρd̂.
    pub lambda_and_rho_d_hat: [Vec<f64>; 2],
    pub exchange: Exchange3,
    pub black_box_value: Option<f64>,
    pub residuals: Residuals,
    pub checked: Option<CheckedSizes>,
    pub restarts: Restarts,
    pub rebalancing: Rebalancing,
    pub stall: Option<Stall>,
    pub runaway: Runaway,
}

#[derive(Deserialize)]
pub struct Exchange3 {
    fixed_delta: Option<f64>,
    resolution: f64,
    delta_exponents: Vec<i32>,
    moves: Moves<f64>,
    move_units: Moves<i32>,
    magnitude: f64,
}

fn deltas(fixed: Option<f64>, exponents: Vec<i32>) -> Vec<f64> {
    let power = |exponent: i32| power_of_two(exponent.clamp(-WIDEST_EXPONENT, WIDEST_EXPONENT));
    exponents
        .into_iter()
        .map(|exponent| fixed.unwrap_or(power(exponent)))
        .collect()
}

impl Admm {
    fn into_tuned(self, earlier_iterations: u64) -> SelfTuned {
        let ([start, end, anchor], old) = (self.points, self.exchange);
        let exchange = Exchange {
            precision: Precision {
                resolution: old.resolution,
                deltas: deltas(old.fixed_delta, old.delta_exponents),
            },
            moves: old.moves,
            move_units: old.move_units,
            magnitude: old.magnitude,
        };
        SelfTuned {
            phase: self.phase,
            step: AdmmStep {
                weights: self.weights,
                start,
                end,
                local_multipliers: self.local_multipliers,
                black_box_value: self.black_box_value,
            },
            anchor,
            scales: self.scales,
            restarts: self.restarts,
            rebalancing: self.rebalancing,
            runaway: self.runaway,
            monitor: Monitor {
                earlier_iterations,
                iteration: self.iteration,
                natural: self.natural,
                exchange,
                residuals: self.residuals,
                checked: self.checked,
                stall: self.stall,
            },
        }
    }

    fn into_paper(mut self, local: &LocalProblem, rho: f64) -> Paper {
        let [lambda, mut rho_d_hat] = std::mem::take(&mut self.lambda_and_rho_d_hat);
        // The step and the monitor are stored alike in both forms.
        let SelfTuned {
            phase,
            mut step,
            monitor,
            ..
        } = self.into_tuned(0);
        if monitor.iteration == 0 {
            // Before the first iteration, ρd̂ was stored only within the start's w = λ̂ + ρd̂.
            rho_d_hat = (step.start.w.iter().zip(&lambda))
                .map(|(w, lambda)| w - lambda)
                .collect();
        }
        // Format 1 has no weights. They follow from the settings.
        let first = Paper::new(local, rho);
        step.weights = first.step.weights;
        let phase = match phase {
            Phase::Sizing(_) if local.settings.iterations.is_some() => paper::Phase::Step,
            Phase::Sizing(stage) => paper::Phase::Sizing(stage),
            Phase::Weighing { .. } => paper::Phase::CostSize,
            Phase::Step | Phase::Ray(_) => paper::Phase::Step,
            Phase::Resend => paper::Phase::Resend,
            Phase::FinalCheck => paper::Phase::FinalCheck,
            Phase::Done(ending) => paper::Phase::Done(ending),
        };
        let algorithm = Algorithm1 {
            x: step.end.x.clone(),
            lambda,
            rho_d_hat,
            ..first.algorithm
        };
        Paper {
            phase,
            algorithm,
            step,
            monitor,
        }
    }
}

#[derive(Deserialize)]
pub struct Newton3 {
    phase: newton::state::Phase,
    agreements: u64,
    iteration: u64,
    natural: NaturalSizes,
    proximal: newton::proximal::Proximal,
    latest: Point,
    value: f64,
    local_multipliers: Vec<f64>,
    prices: Vec<f64>,
    line: Option<newton::line::Line>,
    working: newton::working::Working,
    curvature: newton::state::Curvature,
    delta_exponents: Vec<i32>,
    move_unit: i32,
    progress: newton::progress::Progress,
}

impl Newton3 {
    fn into_newton(self) -> Newton {
        Newton {
            phase: self.phase,
            iteration: self.iteration,
            natural: self.natural,
            proximal: self.proximal,
            latest: self.latest,
            value: self.value,
            local_multipliers: self.local_multipliers,
            prices: self.prices,
            line: self.line,
            working: self.working,
            curvature: self.curvature,
            deltas: deltas(None, self.delta_exponents),
            move_unit: self.move_unit,
            progress: self.progress,
        }
    }
}
