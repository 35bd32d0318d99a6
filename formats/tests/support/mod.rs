//! Reads a problem from files that a test writes, and solves it centrally.

use qdpj_core::central::{self, Answer, Verdict};
use qdpj_formats::InputError;
use qdpj_formats::problem::Problem;
use qdpj_formats::topology::{self, Overrides};

/// Reads the first of the files, each given as its name and its text.
pub fn read(files: &[(&str, &str)], overrides: &Overrides) -> Result<Problem, InputError> {
    let folder = tempfile::tempdir().unwrap();
    for (name, text) in files {
        std::fs::write(folder.path().join(name), text).unwrap();
    }
    topology::read(&folder.path().join(files[0].0), overrides)
}

pub fn solve(problem: &Problem) -> Answer {
    let nodes: Vec<_> = problem
        .nodes
        .iter()
        .map(|node| (&node.data.a, &node.data.terms))
        .collect();
    let answer = central::solve(&nodes, &problem.coupling).unwrap();
    assert_eq!(answer.verdict, Verdict::Solved);
    answer
}

#[track_caller]
pub fn assert_near(found: &[f64], expected: &[f64], within: f64) {
    let is_near = found
        .iter()
        .zip(expected)
        .all(|(found, expected)| (found - expected).abs() <= within);
    assert!(
        is_near && found.len() == expected.len(),
        "{found:?} is not {expected:?}"
    );
}

#[track_caller]
pub fn assert_refused(outcome: Result<Problem, InputError>, parts: &[&str]) {
    let message = outcome
        .map(|problem| problem.warnings)
        .expect_err("it must be refused")
        .to_string();
    assert!(
        parts.iter().all(|part| message.contains(part)),
        "not all of {parts:?} in: {message}"
    );
}
