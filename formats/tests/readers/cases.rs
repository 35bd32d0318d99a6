//! A MATPOWER case, and the statements in it.

use qdpj_formats::InputError;
use qdpj_formats::matpower::Model;
use qdpj_formats::problem::{Origin, Problem};
use qdpj_formats::topology::Overrides;

use crate::archives::dc_opf;
use crate::support::{assert_near, assert_refused, read, solve};
use crate::written;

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
    let overrides = Overrides {
        model: Some(model),
        ..Overrides::default()
    };
    read(&[("c.m", text)], &overrides)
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
    let answer = solve(&problem);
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
    assert_near(&found, &[1157.0, 10.0, 40.0, 30.0, 30.0], 1e-6);
}

#[test]
fn a_statement_that_cannot_be_applied_is_refused_by_line() {
    let statements = [
        "mpc = scale_load(2, mpc);",
        "mpc.gen(1:2, 1:3) = [1 2; 3 4; 5 6];",
        "mpc.gen(1e9, 1e9) = 0;",
        "mpc.gen = [mpc.gen; 1 2];",
        "if 1",
        "else",
        "for k = 1:2",
        "mpc.bus(:, 3) = mpc.bus(:, 3) * unknown;",
        "eval('x')",
        "mpc.gen(2, 3) = [];",
    ];
    let refusal = format!("c.m:{}: cannot apply", CASE.lines().count() + 1);
    for statement in statements {
        let text = format!("{CASE}{statement}\n");
        assert_refused(case(&text, Model::Dispatch), &[&refusal]);
    }
    let call = format!("{CASE}load('loads.mat');\n");
    assert_refused(case(&call, Model::Dispatch), &["load('loads.mat')"]);
    let concave = CASE.replace("100 0 100 0;", "100 1 100 0;");
    assert_refused(case(&concave, Model::Dispatch), &["c.m:20: gencost row 3"]);
    let ragged = CASE.replace("50e3  0 0", "50e3  0");
    assert_refused(case(&ragged, Model::Dispatch), &["c.m:8: "]);
}

#[test]
fn a_script_gives_the_case_that_octave_made_of_it() {
    let mut scripts = written::files("cases");
    scripts.retain(|path| path.extension().unwrap() == "m");
    assert_eq!(scripts.len(), 6);
    for script in scripts {
        let [ours, octave] = [script.clone(), script.with_extension("mat")]
            .map(|path| dc_opf(path.to_str().unwrap()).unwrap());
        assert_eq!(ours.coupling, octave.coupling, "{script:?}");
        assert_eq!(ours.nodes, octave.nodes, "{script:?}");
    }
}

#[test]
fn a_row_keeps_its_line_when_others_come_and_go() {
    let last = CASE.lines().count();
    let added = format!(
        "{CASE}mpc.gen(end + 1, :) = [77 0 0 0 0 1 100 1 9 0];\nmpc.gen(3, :) = []; mpc.gencost(3, :) = mpc.gencost(1, :);"
    );
    let place = format!("c.m:{}: gen row 4", last + 1);
    assert_refused(case(&added, Model::Dispatch), &[&place]);
}
