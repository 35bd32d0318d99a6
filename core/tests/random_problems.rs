//! Both methods on random problems of every cost kind, on schedules and on curve fits. A status and
//! an optimum must be Clarabel's, and a converged point must meet every condition of optimality.
//!
//! `QDPJ_SEEDS=10000` runs more seeds, and `QDPJ_SEEDS=4711..4712` replays one.

mod support;

use qdpj_core::central::Verdict;
use qdpj_core::method::{Algorithm, METHODS, Settings, WarmStart};
use qdpj_core::problem::Coupling;
use qdpj_core::status::Status;
use support::Problem;
use support::random::Draw;

/// Of a thousand problems, Clarabel may fail to judge this many.
const UNJUDGED: usize = 30;
/// Clarabel gets no cost above this. A lower penalty changes the optimum, but not whether one
/// exists.
const DEAREST: f64 = 1e4;

#[derive(Debug, PartialEq)]
enum Judgement {
    Right,
    /// The answer is right, though Newton's method left the optimum for QDPJ-ADMM to find.
    HandedOver,
    /// Clarabel has no answer to compare with.
    Unjudged,
    AtTheLimit,
    Wrong(String),
}

#[derive(Clone, Copy)]
struct Kind {
    draw: fn(&mut Draw) -> Problem,
    /// How many decades the units may be from one.
    decades: f64,
    has_stand_ins_for_infinity: bool,
    starts_warm: bool,
    /// How many problems are drawn, unless `QDPJ_SEEDS` is set.
    seeds: u64,
    max_iterations: u64,
    /// Of a thousand problems, this many may end at the iteration limit. The next field says how
    /// many that have an optimum may be handed over.
    at_the_limit: usize,
    handed_over: usize,
}

impl Kind {
    fn of(draw: fn(&mut Draw) -> Problem, decades: f64) -> Self {
        Self {
            draw,
            decades,
            has_stand_ins_for_infinity: false,
            starts_warm: false,
            seeds: 300,
            max_iterations: Settings::default().max_iterations,
            at_the_limit: 2,
            handed_over: 50,
        }
    }
}

/// The warm starts from a solve of a changed problem. The seed chooses the change: other bounds,
/// other slopes, a node fewer or a node more. There are none if that solve does not converge.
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
    let solved = earlier.solve(&settings);
    match solved.status {
        Status::Converged => solved.warm_starts,
        _ => Vec::new(),
    }
}

fn allowed_error(objective: f64) -> f64 {
    1e-5 * (1.0 + objective.abs())
}

/// What Clarabel says of a problem, as far as that can be trusted.
#[derive(Debug)]
enum Expected {
    Optimum(f64),
    /// There is an optimum, but Clarabel's value is too rough to compare with.
    SomeOptimum,
    Infeasible,
    Unbounded,
    Nothing,
}

fn ask_clarabel(problem: &Problem) -> Expected {
    let mut tamed = problem.clone();
    let mut has_penalty = false;
    for cost in tamed.nodes.iter_mut().flat_map(|node| &mut node.1.linear) {
        has_penalty |= *cost > DEAREST;
        *cost = cost.min(DEAREST);
    }
    let answer = tamed.central().unwrap();
    match answer.verdict {
        Verdict::Solved => {}
        Verdict::Infeasible => return Expected::Infeasible,
        // A direction of descent makes a problem unbounded only if it also has a feasible point.
        Verdict::Unbounded if problem.is_infeasible() => return Expected::Infeasible,
        Verdict::Unbounded => return Expected::Unbounded,
        Verdict::Undecided => return Expected::Nothing,
    }
    // Where a logarithm falls for ever, there is no proof for Clarabel to find, and it stops far
    // out.
    let is_far_out = answer.x.concat().iter().any(|x| x.abs() > 1e4);
    // Where the rows hold a logarithm's variable at zero, there is no optimum and no finite price.
    let has_no_price =
        answer.objective.is_nan() || answer.multipliers.iter().any(|price| price.abs() > 1e8);
    if is_far_out || has_no_price {
        return Expected::Nothing;
    }
    // At a price of 1e4, Clarabel's small miss of a bound can change the cost by more than the
    // tolerance.
    let costs = tamed.nodes.iter().flat_map(|node| &node.1.linear);
    let dearest = costs
        .chain(&answer.multipliers)
        .fold(0.0, |most: f64, price| most.max(price.abs()));
    let doubt = dearest * problem.violation(&answer.x);
    match has_penalty || doubt > allowed_error(answer.objective) {
        true => Expected::SomeOptimum,
        false => Expected::Optimum(answer.objective),
    }
}

/// Clarabel solves each problem in units near one, where it is reliable; the nodes get it in
/// others.
fn judge(kind: Kind, method: Algorithm, seed: u64) -> Judgement {
    let mut draw = Draw::new(seed);
    let mut plain = (kind.draw)(&mut draw);
    let expected = ask_clarabel(&plain);
    // A stand-in for infinity would give an unbounded problem an optimum.
    if kind.has_stand_ins_for_infinity && !matches!(expected, Expected::Unbounded) {
        plain = draw.with_stand_ins_for_infinity(plain);
    }
    let (problem, units) = draw.in_other_units(&plain, kind.decades);
    let settings = Settings {
        method,
        max_iterations: kind.max_iterations,
        ..Settings::default()
    };
    let starts = kind
        .starts_warm
        .then(|| warm_starts(&problem, &settings, seed));
    let solved = problem.solve_from(&settings, &starts.unwrap_or_default());
    let x = units.plain_point(&solved.x);
    if solved.status == Status::Converged
        && let Some(flaw) = plain.flaw(&x, &units.plain_multipliers(&solved.multipliers))
    {
        return Judgement::Wrong(format!("converged, but {flaw}"));
    }
    let objective = plain.objective(&x);
    let found_optimum = match solved.handed_over_at {
        Some(_) => Judgement::HandedOver,
        None => Judgement::Right,
    };
    match (solved.status, &expected) {
        (_, Expected::Nothing) => Judgement::Unjudged,
        (Status::Converged, Expected::SomeOptimum) => found_optimum,
        (Status::Converged, &Expected::Optimum(optimum))
            if (objective - optimum).abs() <= allowed_error(optimum) =>
        {
            found_optimum
        }
        (Status::Infeasible, Expected::Infeasible) | (Status::Unbounded, Expected::Unbounded) => {
            Judgement::Right
        }
        (Status::IterationLimit, _) => Judgement::AtTheLimit,
        (status, _) => Judgement::Wrong(format!(
            "{status:?} at {objective} after {}, not {expected:?}",
            solved.iterations
        )),
    }
}

fn check(kind: Kind) {
    let faults = METHODS.map(|method| faults_of_method(kind, method));
    assert!(faults.iter().all(Vec::is_empty), "{faults:#?}");
}

/// Each wrong answer, and each count that is above what the kind allows.
fn faults_of_method(kind: Kind, method: Algorithm) -> Vec<String> {
    let seeds = std::env::var("QDPJ_SEEDS").unwrap_or(kind.seeds.to_string());
    let (first, end) = seeds.split_once("..").unwrap_or(("0", &seeds));
    let seeds: Vec<u64> = (first.parse().unwrap()..end.parse().unwrap()).collect();
    let (mut unjudged, mut at_the_limit, mut faults) = (0, Vec::new(), Vec::new());
    let mut handed_over = Vec::new();
    for &seed in &seeds {
        match std::panic::catch_unwind(|| judge(kind, method, seed))
            .unwrap_or(Judgement::Wrong("a node failed".into()))
        {
            Judgement::Right => {}
            Judgement::HandedOver => handed_over.push(seed),
            Judgement::Unjudged => unjudged += 1,
            Judgement::AtTheLimit => at_the_limit.push(seed),
            Judgement::Wrong(how) => faults.push(format!("{method:?}, seed {seed}: {how}")),
        }
    }
    println!(
        "{method:?}, of {}: {} wrong, {unjudged} unjudged, {} handed over, at the limit \
         {at_the_limit:?}",
        seeds.len(),
        faults.len(),
        handed_over.len()
    );
    for (what, count, allowed) in [
        ("at the limit", at_the_limit.len(), kind.at_the_limit),
        ("handed over", handed_over.len(), kind.handed_over),
        ("unjudged", unjudged, UNJUDGED),
    ] {
        if 1000 * count > allowed * seeds.len() {
            faults.push(format!("{method:?}: {count} {what}"));
        }
    }
    faults
}

// These few decades leave the units as good as one. Zero would be an empty range to draw from.
const PLAIN: f64 = 1e-9;

#[test]
fn problems_in_plain_units_agree_with_clarabel() {
    check(Kind::of(Draw::problem, PLAIN));
}

#[test]
fn problems_in_units_from_a_millionth_to_a_million_agree_with_clarabel() {
    check(Kind::of(Draw::problem, 6.0));
}

#[test]
fn schedules_with_huge_bounds_agree_with_clarabel() {
    check(Kind {
        has_stand_ins_for_infinity: true,
        ..Kind::of(Draw::schedule, PLAIN)
    });
}

#[test]
fn schedules_in_units_from_a_thousandth_to_a_thousand_agree_with_clarabel() {
    check(Kind::of(Draw::schedule, 3.0));
}

#[test]
fn problems_under_cones_agree_with_clarabel() {
    check(Kind::of(Draw::conic_problem, PLAIN));
}

#[test]
fn problems_under_cones_in_units_from_a_millionth_to_a_million_agree_with_clarabel() {
    check(Kind::of(Draw::conic_problem, 6.0));
}

#[test]
fn problems_with_entries_from_1e_minus_20_to_one_agree_with_clarabel() {
    check(Kind::of(Draw::problem_with_small_entries, PLAIN));
}

#[test]
fn problems_as_cvxpy_compiles_them_agree_with_clarabel() {
    check(Kind {
        max_iterations: 5000,
        at_the_limit: 10,
        ..Kind::of(Draw::compiled_problem, PLAIN)
    });
}

#[test]
fn curve_fits_in_units_from_a_thousandth_to_a_thousand_agree_with_clarabel() {
    check(Kind {
        seeds: 100,
        max_iterations: 5000,
        at_the_limit: 10,
        handed_over: 200,
        ..Kind::of(Draw::curve_fit, 3.0)
    });
}

#[test]
fn a_huge_penalty_in_some_periods_spoils_no_other() {
    // Prices of 1e12 and of zero in one problem make some solves very long. Those are cut short.
    check(Kind {
        seeds: 100,
        max_iterations: 5000,
        at_the_limit: 60,
        handed_over: 400,
        ..Kind::of(Draw::schedule_with_shedding, PLAIN)
    });
}

/// For these seeds, a high power of one rough size would miss another by many orders of magnitude.
#[test]
fn a_power_cone_makes_no_wild_guess_at_a_size() {
    let kind = Kind::of(Draw::conic_problem, 6.0);
    for seed in [1903, 2490, 3356, 4797] {
        assert_eq!(
            judge(kind, Algorithm::default(), seed),
            Judgement::Right,
            "seed {seed}"
        );
    }
}

/// These problems are unbounded along the flat directions of a dense quadratic, where rounding
/// rules a step.
#[test]
fn a_steps_rounding_error_is_taken_for_no_optimum_and_does_not_grow() {
    let kind = |decades| Kind::of(Draw::problem, decades);
    for (decades, seed) in [(3.0, 183), (PLAIN, 2154), (PLAIN, 7360)] {
        let judgement = judge(kind(decades), Algorithm::default(), seed);
        assert_eq!(judgement, Judgement::Right, "seed {seed}");
    }
    let judgement = judge(kind(6.0), Algorithm::default(), 5687);
    assert!(!matches!(judgement, Judgement::Wrong(_)), "{judgement:?}");
}

/// This problem's variables overshoot to where a dense step's rounding hides the ray.
#[test]
fn a_ray_is_proved_after_the_variables_have_run_too_far() {
    for starts_warm in [false, true] {
        let kind = Kind {
            starts_warm,
            ..Kind::of(Draw::problem, 3.0)
        };
        for method in METHODS {
            assert_eq!(judge(kind, method, 8945), Judgement::Right);
        }
    }
}

#[test]
fn a_warm_start_from_another_problem_leads_to_the_same_answer() {
    check(Kind {
        starts_warm: true,
        ..Kind::of(Draw::problem, 3.0)
    });
}
