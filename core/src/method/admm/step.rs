//! One step of QDPJ-ADMM as data: where it started, where it ended, and its weights.

use serde::{Deserialize, Serialize};

use crate::cost::Step;
use crate::method::common::stopping::TakenStep;
use crate::method::common::{LocalProblem, Point, SolveError};

/// The variables' move is agreed only to a fraction of a percent. So a length that is computed from
/// it as a difference is not trusted below this share of its terms.
const TRUSTED_SHARE: f64 = 0.01;

/// Variable j has the proximal weight ρT_j, and row r's multiplier takes steps of ρR_r times its
/// residual. In the paper, T_j = t_i/ρ for all of a node's variables, and R_r = 1.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Weights {
    pub rho: f64,
    /// T_j, for each of this node's variables.
    pub variables: Vec<f64>,
    /// R_r, for each shared row.
    pub rows: Vec<f64>,
}

impl Weights {
    /// The same T_j for all variables, and R_r = 1.
    pub fn uniform(local: &LocalProblem, rho: f64, weight: f64) -> Self {
        Self {
            rho,
            variables: vec![weight; local.a.columns()],
            rows: vec![1.0; local.a.rows()],
        }
    }

    /// The weights ρT_j, as a cost takes them.
    pub fn proximal(&self) -> Step<'_> {
        Step::new(self.rho, &self.variables)
    }

    /// Σ_r R_r.
    pub fn row_total(&self) -> f64 {
        self.rows.iter().sum()
    }

    /// The squared distance Σ_j T_j (a_j − b_j)².
    pub fn variable_distance(&self, a: &[f64], b: &[f64]) -> f64 {
        let squares = squared_differences(a, b).zip(&self.variables);
        squares.map(|(square, weight)| weight * square).sum()
    }

    /// The squared distance Σ_r (a_r − b_r)²/R_r.
    pub fn multiplier_distance(&self, a: &[f64], b: &[f64]) -> f64 {
        let squares = squared_differences(a, b).zip(&self.rows);
        squares.map(|(square, weight)| square / weight).sum()
    }
}

fn squared_differences(a: &[f64], b: &[f64]) -> impl Iterator<Item = f64> {
    a.iter().zip(b).map(|(a, b)| (a - b) * (a - b))
}

/// The length of a step, and those of its two parts.
#[derive(Clone, Copy, Debug)]
pub struct StepLength {
    pub whole: f64,
    pub variables: f64,
    pub multipliers: f64,
}

/// The step that is under way, or else the last one.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct AdmmStep {
    pub weights: Weights,
    /// The center of the proximal term, and the multipliers that the step sees.
    pub start: Point,
    /// The step's result, its agreed sums, and the multipliers at which it is judged.
    pub end: Point,
    /// The multipliers of the node's local rows and cones.
    pub local_multipliers: Vec<f64>,
    /// The value of a black-box cost at the end. Such a cost may know it only right after its step,
    /// and not after a restart from a checkpoint.
    pub black_box_value: Option<f64>,
}

impl AdmmStep {
    /// The state before the first step from `point`.
    pub fn at(point: Point, weights: Weights) -> Self {
        Self {
            weights,
            start: point.clone(),
            end: point,
            local_multipliers: Vec::new(),
            black_box_value: None,
        }
    }

    /// Asks a black-box cost for its value. It must be called right after the local step.
    pub fn note_black_box_value(&mut self, local: &mut LocalProblem) -> Result<(), SolveError> {
        if local.cost.gradient_size(&self.end.x).is_none() {
            self.black_box_value = Some(local.cost.value(&self.end.x)?);
        }
        Ok(())
    }

    /// The cost f_i at the end.
    pub fn objective(&self, local: &mut LocalProblem) -> Result<f64, SolveError> {
        match self.black_box_value {
            Some(value) => Ok(value),
            None => Ok(local.cost.value(&self.end.x)?),
        }
    }

    /// The local step, as the stopping test takes it.
    pub fn taken(&self) -> TakenStep<'_> {
        TakenStep {
            x: &self.end.x,
            center: &self.start.x,
            weights: self.weights.proximal(),
            w: &self.start.w,
            local_multipliers: &self.local_multipliers,
        }
    }

    /// The step's length in the norm in which the iteration contracts, whose square is
    /// ‖δx‖²_T + ‖δw‖²_R⁻¹/ρ² − 2 δwᵀAδx/ρ. The first term, `variables`, takes an agreement.
    pub fn length(&self, variables: f64) -> StepLength {
        let (old, new, rho) = (&self.start, &self.end, self.weights.rho);
        let multipliers = self.weights.multiplier_distance(&new.w, &old.w) / (rho * rho);
        // Aδx is the change of the sums, which every node knows.
        let cross: f64 = (0..new.w.len())
            .map(|row| (new.w[row] - old.w[row]) * (new.s[row] - old.s[row]))
            .sum();
        let squares = variables + multipliers;
        StepLength {
            whole: (squares - 2.0 * cross / rho)
                .max(TRUSTED_SHARE * squares)
                .sqrt(),
            variables: variables.sqrt(),
            multipliers: multipliers.sqrt(),
        }
    }
}
