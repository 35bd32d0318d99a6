//! A MATPOWER case, and the statements in it.

use qdpj_formats::InputError;
use qdpj_formats::matpower::Model;
use qdpj_formats::problem::{Origin, Problem};
use qdpj_formats::topology::{self, Overrides};

use crate::with_file;

/// Two islands, with gaps in the bus numbers. In the first, a cheap generator sits behind a 30 MW
/// line.
pub const CASE: &str = "function mpc = small
mpc.version = '2'; mpc.baseMVA = 100;
%{
mpc.baseMVA = oops
%}
mpc.bus = [
  1 3 0     0 0;
  5 1 50e3  0 0;  % in kW
  9 3 10e3  0 0
% 11 1 99 0 0;
  12 4 77e3 0 0];
mpc.gen = [
  1 0 0 0 0 1 100 1 Inf -5;
  5 0 0 0 0 1 100 1 100 0;
  5 0 0 0 0 1 100 0 100 0;
  9, 0, 0, 0, 0, 1, 100, 1, ...
    10, 10;
];
mpc.branch = [1 5 0 1/10 0 30 0 0 0 0 1; 5 9 0 0.1 0 0 0 0 0 0 0];
mpc.gencost = [2 0 0 2 10 0 0 0; 2 0 0 3 0 40 7 0; 2 0 0 3 -1 0 0 0; 1 0 0 2 0 0 20 100];
mpc.bus_name = { 'it''s ] 50%'; 'b' };
[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD] = idx_bus;
scale = 10^3;
if 0
  mpc = something(mpc);
end
mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD QD]) / scale;
";

fn case(text: &str, model: Model) -> Result<Problem, InputError> {
    with_file("c.m", text, |path| {
        topology::read(
            &path,
            &Overrides {
                model: Some(model),
                ..Overrides::default()
            },
        )
    })
}

#[test]
fn a_case_is_read_with_its_statements_applied() {
    let dispatch = case(CASE, Model::Dispatch).unwrap();
    assert_eq!(dispatch.coupling.lower, [60.0]);
    assert_eq!(
        dispatch
            .nodes
            .iter()
            .map(|node| &node.name[..])
            .collect::<Vec<_>>(),
        ["gen1-bus1", "gen2-bus5", "gen4-bus9"]
    );
    assert_eq!(
        dispatch
            .nodes
            .iter()
            .map(|node| node.data.terms.value(&[10.0]))
            .collect::<Vec<_>>(),
        [100.0, 407.0, 50.0]
    );
}

#[test]
fn a_congested_line_parts_the_prices_of_its_buses() {
    let problem = case(CASE, Model::DcOpf).unwrap();
    let answer = qdpj_core::central::solve(
        &problem
            .nodes
            .iter()
            .map(|node| (&node.data.a, &node.data.terms))
            .collect::<Vec<_>>(),
        &problem.coupling,
    )
    .unwrap();
    let Origin::Power(grid) = &problem.origin else {
        panic!("no grid")
    };
    let power = grid.interpret(&answer.x.concat(), &answer.multipliers);
    let found = [
        answer.objective,
        power.buses[0].price,
        power.buses[1].price,
        power.binding_lines[0].flow,
        power.binding_lines[0].price,
    ];
    assert!(
        found
            .iter()
            .zip([1157.0, 10.0, 40.0, 30.0, 30.0])
            .all(|(found, expected)| (found - expected).abs() < 1e-5),
        "{found:?}"
    );
}

#[test]
fn a_statement_that_cannot_be_applied_is_refused_by_line() {
    let statements = [
        "mpc = scale_load(2, mpc);",
        "mpc.gen(mpc.gen(:, 1) == 5, 8) = 0;",
        "for k = 1:2",
        "mpc.bus(:, 3) = mpc.bus(:, 3) * unknown;",
        "eval('x')",
        "mpc.gen(2, :) = [];",
    ];
    for statement in statements {
        let error = case(&format!("{CASE}{statement}\n"), Model::Dispatch)
            .unwrap_err()
            .to_string();
        assert!(
            error.contains(&format!("c.m:{}: cannot apply", CASE.lines().count() + 1)),
            "{error}"
        );
    }
    assert!(
        case(
            &CASE.replace("100 0 100 0;", "100 1 100 0;"),
            Model::Dispatch
        )
        .unwrap_err()
        .to_string()
        .contains("c.m:20: gencost row 3")
    );
    assert!(
        case(&CASE.replace("50e3  0 0", "50e3  0"), Model::Dispatch)
            .unwrap_err()
            .to_string()
            .contains("c.m:8: ")
    );
}
