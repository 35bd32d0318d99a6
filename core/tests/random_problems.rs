//! The self-tuned solver against Clarabel, on random problems of every cost kind.

mod support;

use qdpj_core::central::Verdict;
use qdpj_core::iteration::Status;
use qdpj_core::problem::Settings;
use support::random::Draw;

/// Clarabel solves each problem in units near one, where it is reliable; the nodes get it in others.
fn disagreement(seed: u64, decades: f64) -> Option<String> {
    let mut draw = Draw::new(seed);
    let plain = draw.problem();
    let expected = plain.central().ok()?;
    // Where a logarithm falls for ever, there is no proof for Clarabel to find, and it stops far out.
    if expected.verdict == Verdict::Solved && expected.x.concat().iter().any(|x| x.abs() > 1e4) {
        return None;
    }
    let (problem, cost_factor) = draw.in_other_units(&plain, decades);
    let solved = problem.solve(&Settings::default());
    let objective = problem.objective(&solved.x) / cost_factor;
    let agrees = match expected.verdict {
        Verdict::Solved => {
            solved.status == Status::Converged
                && (objective - expected.objective).abs() <= 1e-5 * (1.0 + expected.objective.abs())
        }
        Verdict::Infeasible => matches!(solved.status, Status::Infeasible { .. }),
        // A problem can have both faults.
        Verdict::Unbounded => {
            matches!(solved.status, Status::Unbounded)
                || (matches!(solved.status, Status::Infeasible { .. }) && plain.is_infeasible())
        }
        Verdict::Undecided => true,
    };
    let (status, iterations) = (&solved.status, solved.iterations);
    (!agrees).then(|| {
        format!(
            "seed {seed}: {status:?} at {objective} after {iterations}, not {:?} at {}",
            expected.verdict, expected.objective
        )
    })
}

fn check(decades: f64) {
    let seeds = std::env::var("QDPJ_SEEDS").map_or(300, |seeds| seeds.parse().unwrap());
    let outcome = |seed| {
        std::panic::catch_unwind(|| disagreement(seed, decades)).unwrap_or(Some(format!("seed {seed}: a node failed")))
    };
    let failures: Vec<String> = (0..seeds).filter_map(outcome).collect();
    assert!(failures.is_empty(), "{} failures:\n{}", failures.len(), failures.join("\n"));
}

#[test]
fn problems_in_plain_units_agree_with_clarabel() {
    check(1e-9);
}

#[test]
fn problems_in_units_from_a_millionth_to_a_million_agree_with_clarabel() {
    check(6.0);
}
