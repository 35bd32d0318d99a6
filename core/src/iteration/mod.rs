//! One node's side of the iteration, as a state machine: it proposes integers, and absorbs what
//! was agreed. Everything that steers it is computed from agreed integers with + − × ÷ √ alone,
//! so that nodes on different CPUs never part ways.

mod level;
mod metric;
mod quantizer;
mod restart;
mod step;
mod stopping;

use serde::{Deserialize, Serialize};

use crate::agreement::{Agreed, Proposal};
use crate::cost::{Cost, CostError};
use crate::matrix::Matrix;
use crate::problem::{Coupling, Settings};
use metric::Metric;
use quantizer::Quantizer;
use restart::{Balance, Blend, Schedule};
use stopping::{Frame, Monitor, Stall};

/// All that one node knows of the problem.
pub struct Party {
    /// A_i.
    pub a: Matrix,
    /// f_i.
    pub cost: Box<dyn Cost>,
    /// The shared rows.
    pub coupling: Coupling,
    /// N.
    pub nodes: usize,
    /// The shared settings.
    pub settings: Settings,
}

/// How a solve ended.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Status {
    /// Both residuals are within the tolerance.
    Converged,
    /// A fixed Δ allows no better.
    ResolutionLimit,
    /// The requested number of iterations is done.
    IterationsDone,
    /// The limit came first.
    IterationLimit,
    /// No point satisfies the rows.
    Infeasible {
        /// The rows that cannot hold together, counted from zero.
        rows: Vec<usize>,
    },
    /// The cost falls without end.
    Unbounded,
}

/// What all nodes know about an iteration.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Record {
    /// Counted from one.
    pub iteration: u64,
    /// The largest relative residual of a row.
    pub primal_residual: f64,
    /// The largest relative residual of a variable, rounded up to a quarter of an octave.
    pub dual_residual: f64,
    /// The largest distance of an agreed sum from its range.
    pub violation: f64,
    /// ρ.
    pub rho: f64,
    /// The largest step Δ of any row.
    pub delta: f64,
}

/// Why a node cannot go on.
#[derive(Debug, thiserror::Error)]
pub enum SolveError {
    /// The cost reported a failure.
    #[error("the local step failed: {0}")]
    Cost(#[from] CostError),
    /// The cost returned NaN or infinity.
    #[error("the local step returned {value} for variable {}; check the cost", variable + 1)]
    NotFinite {
        /// Counted from zero.
        variable: usize,
        /// What was returned.
        value: f64,
    },
    /// A quantized value does not fit the integers.
    #[error("delta = {delta:e} is too fine: {value:e} in row {} is more than 2^62 steps; raise delta or use \"auto\", and if tau is given, check that it is above its bound", row + 1)]
    DeltaTooFine {
        /// Δ.
        delta: f64,
        /// Counted from zero.
        row: usize,
        /// The value to be sent.
        value: f64,
    },
    /// The iterates left the range of the arithmetic.
    #[error("the iterates grew beyond 1e140; raise tau, or leave rho and tau to the solver")]
    Diverged,
}

/// Variables, multipliers, and the agreed sums of the rows.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Point {
    x: Vec<f64>,
    w: Vec<f64>,
    s: Vec<f64>,
}

impl Point {
    fn blend(&mut self, blend: Blend, latest: &Self, anchor: &Self) {
        for (own, latest, anchor) in [
            (&mut self.x, &latest.x, &anchor.x),
            (&mut self.w, &latest.w, &anchor.w),
            (&mut self.s, &latest.s, &anchor.s),
        ] {
            for ((own, latest), anchor) in own.iter_mut().zip(latest).zip(anchor) {
                // In this form a coordinate that has not moved keeps its bits.
                *own += blend.latest * (latest - *own) + blend.anchor * (anchor - *own);
            }
        }
    }
}

/// The real sums that the nodes need besides those of a step.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
enum Sum {
    Loads,
    Travel,
}

/// What the next agreement is for.
#[derive(Clone, Debug, Serialize, Deserialize)]
enum Phase {
    /// The largest term of each row.
    Reach,
    /// First the level of the largest term of each sum, then the sums in units that fit.
    Sum {
        sum: Sum,
        levels: Option<Vec<i32>>,
    },
    Step,
    /// The last step's values again, in coarser units.
    Resend,
    Audit,
    Done(Status),
}

/// All that changes during a solve. Between two agreements, it is all that a checkpoint needs.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct State {
    phase: Phase,
    agreements: u64,
    iteration: u64,
    metric: Metric,
    /// Where the next step starts.
    current: Point,
    /// Where the last step ended.
    latest: Point,
    /// Where the last restart was.
    anchor: Point,
    /// λ and ρd̂ of the paper's iteration; empty when self-tuned.
    lambda: Vec<f64>,
    penalty: Vec<f64>,
    quantizer: Quantizer,
    /// The agreed Σ T δx² of the last step, and of all steps since the last restart.
    moves: [f64; 2],
    move_units: [i32; 2],
    magnitude: f64,
    has_run_away: bool,
    /// A cost that shows no gradient may know its value only right after its step.
    opaque_value: Option<f64>,
    worst_residual: f64,
    schedule: Schedule,
    balance: Balance,
    monitor: Monitor,
    stall: Option<Stall>,
}

impl State {
    /// The agreements absorbed so far, which is the same for the same state at every node.
    pub fn agreements(&self) -> u64 {
        self.agreements
    }

    /// The iterations done.
    pub fn iteration(&self) -> u64 {
        self.iteration
    }

    /// How the solve ended, once it has.
    pub fn status(&self) -> Option<&Status> {
        if let Phase::Done(status) = &self.phase { Some(status) } else { None }
    }

    /// The point that the last local step returned, which keeps the local constraints.
    pub fn x(&self) -> &[f64] {
        &self.latest.x
    }

    /// λ of Σ f_i + λᵀ(Σ A_i x_i − b).
    pub fn multipliers(&self) -> Vec<f64> {
        match () {
            _ if !self.lambda.is_empty() => self.lambda.clone(),
            _ if self.metric.is_costless && self.status() == Some(&Status::Converged) => vec![0.0; self.latest.w.len()],
            _ => self.latest.w.clone(),
        }
    }

    /// The agreed Σ A_i x_i − b of the last iteration: the paper's d̂.
    pub fn agreed_sums(&self) -> &[f64] {
        &self.latest.s
    }
}

/// One node's iteration.
pub struct Iteration {
    party: Party,
    frame: Frame,
    state: State,
}

impl Iteration {
    /// Starts from x = 0 and λ = 0, which all nodes share.
    pub fn new(party: Party) -> Self {
        let frame = Frame::new(&party.coupling);
        Self { state: first_state(&party, &frame), party, frame }
    }

    /// The state.
    pub fn state(&self) -> &State {
        &self.state
    }

    /// Returns to a state of the same problem, or to the start.
    pub fn restore(&mut self, state: Option<State>) {
        self.state = state.unwrap_or_else(|| first_state(&self.party, &self.frame));
    }

    /// The node's part of the problem.
    pub fn party(&self) -> &Party {
        &self.party
    }

    /// f_i at the reported point.
    pub fn objective(&mut self) -> Result<f64, SolveError> {
        self.state.opaque_value.map_or_else(|| Ok(self.party.cost.value(&self.state.latest.x)?), Ok)
    }

    /// Does the local work, and gives this node's input to the next agreement, or `None` at the end.
    pub fn propose(&mut self) -> Result<Option<Proposal>, SolveError> {
        Ok(Some(match &self.state.phase {
            Phase::Reach => Proposal { maxima: self.state.metric.reach(&self.party), ..Proposal::default() },
            Phase::Sum { sum, levels: None } => {
                Proposal { maxima: self.terms(*sum).into_iter().map(level::level).collect(), ..Proposal::default() }
            }
            Phase::Sum { sum, levels: Some(levels) } => {
                let share = |(term, &largest)| level::share(term, unit_of(largest), self.party.nodes);
                Proposal { sums: self.terms(*sum).into_iter().zip(levels).map(share).collect(), ..Proposal::default() }
            }
            Phase::Step => {
                self.take_local_step()?;
                self.propose_step()?
            }
            Phase::Resend => self.propose_step()?,
            Phase::Audit => self.propose_audit()?,
            Phase::Done(_) => return Ok(None),
        }))
    }

    /// Takes the result of the agreement last proposed. Gives a record if it ended an iteration.
    pub fn absorb(&mut self, agreed: &Agreed) -> Option<Record> {
        self.state.agreements += 1;
        match self.state.phase.clone() {
            Phase::Reach => {
                self.state.metric.scale(&self.party, &agreed.maxima);
                self.state.phase = Phase::Sum { sum: Sum::Loads, levels: None };
            }
            Phase::Sum { sum, levels: None } => {
                self.state.phase = Phase::Sum { sum, levels: Some(agreed.maxima.clone()) }
            }
            Phase::Sum { sum, levels: Some(levels) } => {
                let total = |(&mean, largest)| level::total(mean, unit_of(largest), largest, self.party.nodes);
                self.take_totals(sum, &agreed.means.iter().zip(levels).map(total).collect::<Vec<_>>());
            }
            Phase::Step | Phase::Resend => return self.absorb_step(agreed),
            Phase::Audit => self.absorb_audit(agreed),
            Phase::Done(_) => {}
        }
        None
    }

    fn terms(&self, sum: Sum) -> Vec<f64> {
        match sum {
            Sum::Loads => self.state.metric.loads(&self.party),
            Sum::Travel => self.state.metric.travel_terms(&self.state.balance.variable_travel),
        }
    }

    fn take_totals(&mut self, sum: Sum, totals: &[f64]) {
        let state = &mut self.state;
        match sum {
            Sum::Loads => {
                let extent = state.metric.weigh_rows(totals, state.iteration == 0);
                if state.iteration == 0 {
                    state.quantizer.begin(if extent > 0.0 { extent.sqrt() } else { 1.0 }, self.frame.origin.len());
                    state.move_units = [level::sum_unit(extent); 2];
                }
                state.phase = Phase::Step;
            }
            Sum::Travel => {
                let travels = (&state.balance.variable_travel[..], &state.balance.row_travel[..]);
                state.metric.rebalance(&self.party, &state.latest.x, travels, totals[0] / totals[1]);
                state.balance.forget_travel();
                state.phase = Phase::Sum { sum: Sum::Loads, levels: None };
            }
        }
    }
}

fn unit_of(largest_term: i32) -> i32 {
    level::sum_unit(level::at_least(largest_term))
}

fn first_state(party: &Party, frame: &Frame) -> State {
    let (rows, variables, settings) = (party.a.rows(), party.a.columns(), &party.settings);
    let sums =
        frame.origin.iter().map(|origin| settings.delta.map_or(-origin, |delta| delta * (-origin / delta).floor()));
    let start = Point { x: vec![0.0; variables], w: vec![0.0; rows], s: sums.collect() };
    let mut state = State {
        phase: Phase::Reach,
        agreements: 0,
        iteration: 0,
        metric: Metric::guess(party),
        current: start.clone(),
        latest: start.clone(),
        anchor: start,
        lambda: Vec::new(),
        penalty: Vec::new(),
        quantizer: Quantizer::new(settings.delta),
        moves: [0.0; 2],
        move_units: [0; 2],
        magnitude: 0.0,
        has_run_away: false,
        opaque_value: None,
        worst_residual: 1.0,
        schedule: Schedule::default(),
        balance: Balance::new(variables, rows),
        monitor: Monitor::new(variables, rows),
        stall: settings.delta.map(|_| Stall::new(variables)),
    };
    if let Some(rho) = settings.rho {
        state.phase = Phase::Step;
        state.metric = Metric::of_paper(party, rho);
        state.lambda = vec![0.0; rows];
        state.penalty = vec![0.0; rows];
        state.current.w =
            state.current.s.iter().enumerate().map(|(row, &sum)| rho * (sum - frame.ranges.clip(row, sum))).collect();
        state.quantizer.begin(1e-6 * level::largest(frame.origin.iter().copied()).max(1.0), rows);
    }
    state
}
