//! All that changes while Newton's method runs, and the agreements that open it.

use serde::{Deserialize, Serialize};

use super::line::Line;
use super::progress::Progress;
use super::proximal::{self, Proximal};
use super::secants::Secants;
use super::units::Units;
use super::working::Working;
use crate::agreement::{Agreed, Proposal};
use crate::method::common::natural_sizes::{Equilibration, NaturalSizes};
use crate::method::common::rows::SharedRows;
use crate::method::qdpj::Point;
use crate::method::{Iterate, LocalProblem, Record, SolveError};
use crate::status::Status;

/// What the next agreement is for.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) enum Phase {
    /// The natural sizes of the rows.
    Equilibration(Equilibration),
    /// The natural size of the cost, and whether all costs are smooth.
    Cost,
    /// An iteration.
    Trial,
    /// Nothing: QDPJ-ADMM must take over.
    Stalled,
    /// Nothing: the solve has ended.
    Done(Status),
}

/// Where the curvature comes from.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) enum Curvature {
    Hessians,
    Secants(Secants),
}

impl Curvature {
    /// Whether secants are taken of a dual function that is one quadratic.
    pub fn is_quadratic(&self) -> bool {
        matches!(self, Self::Secants(secants) if secants.is_quadratic)
    }
}

/// The order of the fields is that of the checkpoint format.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Solve {
    pub phase: Phase,
    pub agreements: u64,
    pub iteration: u64,
    pub natural: NaturalSizes,
    pub proximal: Proximal,
    /// The last trial: its prices, this node's step at them, and the agreed sums.
    pub latest: Point,
    /// f_i at that step.
    pub value: f64,
    /// Those of the local rows, from which the next step starts.
    pub local_multipliers: Vec<f64>,
    /// The prices of the next trial.
    pub prices: Vec<f64>,
    /// The Newton step that leads to them, until it has been judged.
    pub line: Option<Line>,
    pub working: Working,
    pub curvature: Curvature,
    pub units: Units,
    pub progress: Progress,
}

impl Solve {
    pub fn new(local: &LocalProblem, rows: &SharedRows) -> Self {
        Self {
            phase: Phase::Equilibration(Equilibration::Extremes),
            agreements: 0,
            iteration: 0,
            natural: NaturalSizes::guess(local),
            proximal: Proximal::default(),
            latest: Point::zero(local, rows),
            value: 0.0,
            local_multipliers: Vec::new(),
            prices: vec![0.0; rows.count()],
            line: None,
            working: Working::default(),
            curvature: Curvature::Hessians,
            units: Units::default(),
            progress: Progress::default(),
        }
    }

    pub fn propose(
        &mut self,
        local: &mut LocalProblem,
        rows: &SharedRows,
    ) -> Result<Option<Proposal>, SolveError> {
        Ok(Some(match &self.phase {
            Phase::Equilibration(stage) => stage.propose(local),
            Phase::Cost => Proposal {
                sums: self.natural.cost_vote(local),
                maxima: vec![i32::from(!proximal::is_needless(local))],
                units: None,
            },
            Phase::Trial => self.propose_trial(local, rows)?,
            Phase::Stalled | Phase::Done(_) => return Ok(None),
        }))
    }

    pub fn absorb(
        &mut self,
        local: &LocalProblem,
        rows: &SharedRows,
        agreed: &Agreed,
    ) -> Option<Record> {
        self.agreements += 1;
        match &mut self.phase {
            Phase::Equilibration(stage) => {
                self.natural = stage.absorb(local, agreed)?;
                self.phase = Phase::Cost;
            }
            Phase::Cost => {
                self.natural.take_cost(local, &agreed.means);
                self.begin(local, rows, agreed.maxima[0] == 0);
            }
            Phase::Trial => return self.absorb_trial(local, rows, agreed),
            Phase::Stalled | Phase::Done(_) => {}
        }
        None
    }

    fn begin(&mut self, local: &LocalProblem, rows: &SharedRows, are_all_smooth: bool) {
        self.proximal = Proximal::new(local, &self.natural, are_all_smooth);
        self.working = Working::new(rows, &self.natural);
        let warm = local.warm.as_ref();
        if let Some(warm) = warm.and_then(|warm| warm.within_reach(&self.natural)) {
            warm.place(local, &mut self.latest);
            self.prices.clone_from(&self.latest.w);
            self.proximal.start_at(&self.latest.x);
            self.working.start_at(rows, &self.prices);
        }
        self.curvature = self.first_curvature(local, are_all_smooth);
        self.units = Units::first(&self.natural);
        self.phase = Phase::Trial;
    }

    pub fn iterate(&self) -> Iterate<'_> {
        Iterate {
            iteration: self.iteration,
            agreements: self.agreements,
            handed_over_at: None,
            x: &self.latest.x,
            multipliers: &self.latest.w,
            status: match self.phase {
                Phase::Done(status) => Some(status),
                _ => None,
            },
            conflict: &[],
        }
    }
}
