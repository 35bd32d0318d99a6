//! A whole method in a page, and the test that such a method needs nothing but its entry in a list.

use serde::{Deserialize, Serialize};

use super::common::{LocalProblem, Point, SolveError, WarmStart, shifted_center};
use super::handover::{GivesUp, Handover};
use super::interface::{Iterate, Method, Record};
use super::tuned::SelfTuned;
use super::{Algorithm, METHODS, Settings, Solver};
use crate::agreement::{Agreed, Proposal};
use crate::cost::{Step, Terms};
use crate::matrix::{Matrix, max_norm};
use crate::problem::Coupling;
use crate::status::Status;

const TITLE: &str = "dual ascent";
const STEP_SIZE: f64 = 0.5;
const DELTA: f64 = 1e-9;
/// A cost offers only proximal steps. With this small weight, such a step is almost a plain argmin.
const PROXIMAL_WEIGHT: f64 = 1e-6;
/// The method gives up after so many iterations.
const PATIENCE: u64 = 40;

/// Dual ascent: x_i = argmin f_i(x) + wᵀA_i x, and then w ← w + α(Σ A_i x_i − b).
#[derive(Serialize, Deserialize)]
struct DualAscent {
    iteration: u64,
    point: Point,
    local_multipliers: Vec<f64>,
    status: Option<Status>,
}

impl Method for DualAscent {
    fn title(&self) -> &'static str {
        TITLE
    }

    fn propose(&mut self, local: &mut LocalProblem) -> Result<Option<Proposal>, SolveError> {
        if self.status.is_some() {
            return Ok(None);
        }
        let Point { x, w, .. } = &mut self.point;
        let ones = vec![1.0; x.len()];
        let weights = Step::new(PROXIMAL_WEIGHT, &ones);
        let center = shifted_center(x, &local.a.transposed_times(w), weights);
        local.prox(&center, weights, x, &mut self.local_multipliers)?;
        Ok(Some(Proposal {
            sums: local
                .quantizer
                .quantize(&local.phi(x), &vec![DELTA; w.len()])?,
            ..Proposal::default()
        }))
    }

    fn absorb(&mut self, local: &LocalProblem, agreed: &Agreed) -> Option<Record> {
        let Point { w, s, .. } = &mut self.point;
        *s = local
            .quantizer
            .restore(&agreed.means, &vec![DELTA; w.len()], local.nodes);
        for (row, w) in w.iter_mut().enumerate() {
            *w = local.rows.step_multiplier(row, *w, STEP_SIZE, s[row]);
        }
        self.iteration += 1;
        // The sums are agreed, so all nodes stop after the same iteration.
        let violation = max_norm(local.rows.distances(s, w));
        self.status = (violation < local.settings.tolerance).then_some(Status::Converged);
        Some(Record {
            iteration: self.iteration,
            violation,
            ..Record::default()
        })
    }

    fn iterate(&self) -> Iterate<'_> {
        Iterate {
            iteration: self.iteration,
            x: &self.point.x,
            multipliers: &self.point.w,
            sums: &self.point.s,
            status: self.status,
            conflict: &[],
        }
    }

    fn objective(&self, local: &mut LocalProblem) -> Result<f64, SolveError> {
        Ok(local.cost.value(&self.point.x)?)
    }

    fn warm_start(&self, _local: &LocalProblem) -> WarmStart {
        WarmStart::at(&self.point.x, &self.point.w)
    }
}

/// Only a method that may leave its solve to another needs this trait.
impl GivesUp for DualAscent {
    fn try_start(local: &LocalProblem) -> Option<Self> {
        Some(Self {
            iteration: 0,
            point: Point::zero(local),
            local_multipliers: Vec::new(),
            status: None,
        })
    }

    fn has_given_up(&self) -> bool {
        self.status.is_none() && self.iteration >= PATIENCE
    }

    fn best_point(&self) -> Option<&Point> {
        None
    }
}

/// The entry that [`METHODS`] would get.
const DUAL_ASCENT: Algorithm = Algorithm {
    name: "dual-ascent",
    title: TITLE,
    summary: "gradient steps on the multipliers",
    takes_rho_and_delta: false,
    start: |local| Box::new(Handover::<DualAscent, SelfTuned>::new(local)),
};

/// Two nodes with the costs ½·c·x² and ½·3c·x² meet a demand of 100. The first supplies 75.
fn solve(method: Algorithm, c: f64) -> Solver {
    let mut nodes = [c, 3.0 * c].map(|curvature| {
        let mut terms = Terms::zero(1);
        terms.quadratic = Some(Matrix::diagonal(&[curvature]));
        let settings = Settings {
            method,
            ..Settings::default()
        };
        let (a, demand) = (Matrix::identity(1), Coupling::equals(vec![100.0]));
        Solver::new(LocalProblem::new(
            a,
            terms.into_cost(),
            demand,
            2,
            settings,
            None,
        ))
    });
    while let [Some(first), Some(second)] = nodes.each_mut().map(|node| node.propose().unwrap()) {
        let agreed = Agreed::of(&[first, second]);
        for node in &mut nodes {
            node.absorb(&agreed);
            // Every agreement is followed by a return to its checkpoint.
            let bytes = bincode::serde::encode_to_vec(node.save(), bincode::config::standard());
            let saved = node.read(u32::MAX, &mut &bytes.unwrap()[..]).unwrap();
            node.restore(Some(saved));
        }
    }
    let [first, _] = nodes;
    assert_eq!(first.iterate().status, Some(Status::Converged));
    assert!((first.iterate().x[0] - 75.0).abs() < 1e-3);
    first
}

#[test]
fn a_new_method_solves_and_is_checkpointed_without_further_code() {
    assert_eq!(solve(DUAL_ASCENT, 1.0).handed_over_at(), None);
}

/// With costs this steep, the fixed step size is far too small.
#[test]
fn any_method_can_hand_over() {
    let solver = solve(DUAL_ASCENT, 1e4);
    assert_eq!(solver.handed_over_at(), Some(PATIENCE));
    assert!(solver.iterate().iteration > PATIENCE);
}

/// A title in the list that differed from the method's own would be taken for a handover.
#[test]
fn every_listed_method_solves_an_easy_problem_itself() {
    for method in METHODS {
        assert_eq!(solve(method, 1.0).handed_over_at(), None, "{}", method.name);
    }
}
