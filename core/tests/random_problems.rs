//! Both methods against Clarabel, on random problems of every cost kind and on schedules.
//!
//! `QDPJ_SEEDS=10000` runs more seeds, and `QDPJ_SEEDS=4711..4712` replays one.

mod support;

use qdpj_core::central::Verdict;
use qdpj_core::method::WarmStart;
use qdpj_core::problem::{Algorithm, Coupling, Settings};
use qdpj_core::status::Status;
use support::Problem;
use support::random::Draw;

/// Of a thousand problems, so many may end at the iteration limit, and so many be beyond Clarabel.
const AT_THE_LIMIT: usize = 2;
const UNJUDGED: usize = 30;
/// So many that have an optimum may be handed over.
const HANDED_OVER: usize = 50;

#[derive(Debug, PartialEq)]
enum Judgement {
    Right,
    /// Right, though Newton's method left an optimum for QDPJ-ADMM to find.
    HandedOver,
    /// Clarabel has no answer to compare with.
    Unjudged,
    AtTheLimit,
    Wrong(String),
}

#[derive(Clone, Copy)]
struct Kind {
    draw: fn(&mut Draw) -> Problem,
    /// How far the units may be from one.
    decades: f64,
    has_stand_ins_for_infinity: bool,
    starts_warm: bool,
}

/// What a problem leaves that differs from this one, by a little or by a lot.
fn warm_starts(problem: &Problem, settings: &Settings, seed: u64) -> Vec<WarmStart> {
    let mut earlier = problem.clone();
    let factor = [0.99, 0.5, 1e-4, 1e4, 1e-12, 1e12][(seed / 4 % 6) as usize];
    let Coupling { lower, upper } = &mut earlier.coupling;
    match seed % 4 {
        0 => lower
            .iter_mut()
            .chain(upper)
            .for_each(|bound| *bound *= factor),
        1 => {
            let slopes = earlier.nodes.iter_mut().flat_map(|node| &mut node.1.linear);
            slopes.for_each(|slope| *slope *= factor);
        }
        2 => earlier.nodes.truncate(problem.nodes.len().max(2) - 1),
        _ => earlier.nodes.push(problem.nodes[0].clone()),
    }
    let settings = Settings {
        max_iterations: 1000,
        ..settings.clone()
    };
    // A problem so far out of proportion may fail, and then leaves nothing.
    match std::panic::catch_unwind(|| earlier.solve(&settings)) {
        Ok(solved) if solved.status == Status::Converged => solved.warm_starts,
        _ => Vec::new(),
    }
}

fn allowed_error(objective: f64) -> f64 {
    1e-5 * (1.0 + objective.abs())
}

/// Clarabel solves each problem in units near one, where it is reliable; the nodes get it in
/// others.
fn judge(kind: Kind, method: Algorithm, seed: u64) -> Judgement {
    let mut draw = Draw::new(seed);
    let mut plain = (kind.draw)(&mut draw);
    let mut expected = plain.central().unwrap();
    // A direction of descent makes no problem unbounded that has no point to start from.
    if expected.verdict == Verdict::Unbounded && plain.is_infeasible() {
        expected.verdict = Verdict::Infeasible;
    }
    // Where a logarithm falls for ever, there is no proof for Clarabel to find, and it stops far
    // out.
    let is_far_out =
        expected.verdict == Verdict::Solved && expected.x.concat().iter().any(|x| x.abs() > 1e4);
    // Where the rows hold a logarithm's variable at zero, there is no optimum and no finite price.
    let has_no_price = expected.verdict == Verdict::Solved
        && (expected.objective.is_nan()
            || expected.multipliers.iter().any(|price| price.abs() > 1e8));
    if is_far_out || has_no_price || expected.verdict == Verdict::Undecided {
        return Judgement::Unjudged;
    }
    // At a price of 1e4, what Clarabel misses a bound by can be worth more than the tolerance.
    let dearest = plain
        .nodes
        .iter()
        .flat_map(|node| &node.1.linear)
        .chain(&expected.multipliers)
        .fold(0.0, |most: f64, price| most.max(price.abs()));
    let doubt = dearest * plain.violation(&expected.x);
    if expected.verdict == Verdict::Solved && doubt > allowed_error(expected.objective) {
        return Judgement::Unjudged;
    }
    if kind.has_stand_ins_for_infinity && expected.verdict != Verdict::Unbounded {
        plain = draw.with_stand_ins_for_infinity(plain);
    }
    let (problem, cost_factor) = draw.in_other_units(&plain, kind.decades);
    let settings = Settings {
        method,
        ..Settings::default()
    };
    let starts = kind
        .starts_warm
        .then(|| warm_starts(&problem, &settings, seed));
    let solved = problem.solve_from(&settings, &starts.unwrap_or_default());
    let objective = problem.objective(&solved.x) / cost_factor;
    let is_optimal = (objective - expected.objective).abs() <= allowed_error(expected.objective);
    match (&solved.status, expected.verdict) {
        (Status::Converged, Verdict::Solved) if is_optimal => match solved.handed_over_at {
            Some(_) => Judgement::HandedOver,
            None => Judgement::Right,
        },
        (Status::Infeasible, Verdict::Infeasible) | (Status::Unbounded, Verdict::Unbounded) => {
            Judgement::Right
        }
        (Status::IterationLimit, _) => Judgement::AtTheLimit,
        (status, verdict) => Judgement::Wrong(format!(
            "{status:?} at {objective} after {}, not {verdict:?} at {}",
            solved.iterations, expected.objective
        )),
    }
}

fn check(kind: Kind) {
    for (_, method) in Algorithm::NAMES {
        check_method(kind, method);
    }
}

fn check_method(kind: Kind, method: Algorithm) {
    let seeds = std::env::var("QDPJ_SEEDS").unwrap_or("300".into());
    let (first, end) = seeds.split_once("..").unwrap_or(("0", &seeds));
    let seeds: Vec<u64> = (first.parse().unwrap()..end.parse().unwrap()).collect();
    let (mut unjudged, mut at_the_limit, mut wrong) = (0, Vec::new(), Vec::new());
    let mut handed_over = Vec::new();
    for &seed in &seeds {
        match std::panic::catch_unwind(|| judge(kind, method, seed))
            .unwrap_or(Judgement::Wrong("a node failed".into()))
        {
            Judgement::Right => {}
            Judgement::HandedOver => handed_over.push(seed),
            Judgement::Unjudged => unjudged += 1,
            Judgement::AtTheLimit => at_the_limit.push(seed),
            Judgement::Wrong(how) => wrong.push(format!("seed {seed}: {how}")),
        }
    }
    let seeds = seeds.len();
    println!(
        "{method:?}, of {seeds}: {} wrong, {unjudged} unjudged, at the limit {at_the_limit:?}, \
         handed over {handed_over:?}",
        wrong.len()
    );
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
    assert!(
        1000 * at_the_limit.len() <= AT_THE_LIMIT * seeds && 1000 * unjudged <= UNJUDGED * seeds
    );
    assert!(1000 * handed_over.len() <= HANDED_OVER * seeds);
}

const PLAIN: f64 = 1e-9;

#[test]
fn problems_in_plain_units_agree_with_clarabel() {
    check(Kind {
        draw: Draw::problem,
        decades: PLAIN,
        has_stand_ins_for_infinity: false,
        starts_warm: false,
    });
}

#[test]
fn problems_in_units_from_a_millionth_to_a_million_agree_with_clarabel() {
    check(Kind {
        draw: Draw::problem,
        decades: 6.0,
        has_stand_ins_for_infinity: false,
        starts_warm: false,
    });
}

#[test]
fn schedules_with_huge_bounds_agree_with_clarabel() {
    check(Kind {
        draw: Draw::schedule,
        decades: PLAIN,
        has_stand_ins_for_infinity: true,
        starts_warm: false,
    });
}

#[test]
fn schedules_in_units_from_a_thousandth_to_a_thousand_agree_with_clarabel() {
    check(Kind {
        draw: Draw::schedule,
        decades: 3.0,
        has_stand_ins_for_infinity: false,
        starts_warm: false,
    });
}

#[test]
fn problems_under_cones_agree_with_clarabel() {
    check(Kind {
        draw: Draw::conic_problem,
        decades: PLAIN,
        has_stand_ins_for_infinity: false,
        starts_warm: false,
    });
}

#[test]
fn problems_under_cones_in_units_from_a_millionth_to_a_million_agree_with_clarabel() {
    check(Kind {
        draw: Draw::conic_problem,
        decades: 6.0,
        has_stand_ins_for_infinity: false,
        starts_warm: false,
    });
}

/// In these, a high power of one rough size would miss another by many orders of magnitude.
#[test]
fn a_power_cone_makes_no_wild_guess_at_a_size() {
    let kind = Kind {
        draw: Draw::conic_problem,
        decades: 6.0,
        has_stand_ins_for_infinity: false,
        starts_warm: false,
    };
    for seed in [1903, 2490, 3356, 4797] {
        assert_eq!(
            judge(kind, Algorithm::Qdpj, seed),
            Judgement::Right,
            "seed {seed}"
        );
    }
}

/// These are unbounded along the flat directions of a dense quadratic, where rounding rules a step.
#[test]
fn a_steps_rounding_error_is_taken_for_no_optimum_and_does_not_grow() {
    let kind = |decades| Kind {
        draw: Draw::problem,
        decades,
        has_stand_ins_for_infinity: false,
        starts_warm: false,
    };
    for (decades, seed) in [(3.0, 183), (PLAIN, 2154), (PLAIN, 7360)] {
        let judgement = judge(kind(decades), Algorithm::Qdpj, seed);
        assert_eq!(judgement, Judgement::Right, "seed {seed}");
    }
    let judgement = judge(kind(6.0), Algorithm::Qdpj, 5687);
    assert!(!matches!(judgement, Judgement::Wrong(_)), "{judgement:?}");
}

#[test]
fn a_warm_start_from_another_problem_leads_to_the_same_answer() {
    check(Kind {
        draw: Draw::problem,
        decades: 3.0,
        has_stand_ins_for_infinity: false,
        starts_warm: true,
    });
}
