//! Tests that a MATPOWER case gets the same answer as in MATPOWER.
//!
//! The expected costs and prices are CVXPY's, for MATPOWER's own formulation in angles and outputs.

mod support;

use qdpj_core::central::{self, Verdict};
use qdpj_formats::InputError;
use qdpj_formats::matpower::{LimitKind, Model, PowerResult};
use qdpj_formats::problem::{Origin, Problem};
use qdpj_formats::topology::{self, Overrides};
use support::*;

/// The reference is not the first bus, and has an angle. Bus 25 and the second generator are out of
/// service. Branch 2 has a tap and a phase shift, and branch 5 a negative reactance.
const CASE: &str = "function mpc = mesh
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
  10 2   0 0 0 0 1 1  0
  20 3  30 0 0 0 1 1  2
  25 4  99 0 0 0 1 1  0
  30 1 150 0 0 0 1 1  0
  40 2  60 0 0 0 1 1 -1];
mpc.gen = [
  40 0 0 0 0 1 100 1 200 0
  30 0 0 0 0 1 100 0 500 0
  10 0 0 0 0 1 100 1 300 0
  20 0 0 0 0 1 100 1 200 0];
mpc.branch = [
  10 20 0  0.1 0   0 0 0 0     0 1    0   0
  10 30 0  0.2 0 150 0 0 1.05 -2 1 -360 360
  20 30 0  0.1 0   0 0 0 0     0 1    0   0
  30 40 0  0.3 0   0 0 0 0     0 1    0   0
  40 20 0 -0.9 0   0 0 0 0     0 1    0   0];
mpc.gencost = [2 0 0 3 0.05 30 0; 2 0 0 3 0 1 0; 2 0 0 3 0.02 10 0; 2 0 0 3 0.04 20 0];
";
/// An error in a statement that is appended to the case names this line.
const ADDED_LINE: &str = "c.m:22: ";

/// The optimal cost, and the price at each bus.
type Optimum = (f64, [f64; 4]);
const UNLIMITED: Optimum = (3552.0, [19.6; 4]);
const NARROW: &str = "mpc.branch(2, 12:13) = [-8 8];";
const NARROWED: Optimum = (4617.5785, [15.7113, 22.9635, 31.6661, 36.0174]);
const SECOND_REFERENCE: &str = "mpc.bus(5, 2) = 3;";
const TWICE_REFERENCED: Optimum = (4596.4851, [16.8527, 15.4628, 19.7717, 36.8681]);
const CAP: &str = "mpc.A = [0 0 0 0 0 0 0 1 0]; mpc.u = 1.3;";
const DC_LINE: &str = "mpc.dcline = [10 30 1 0 0 0 0 1 1 0 30 0 0 0 0 0 0];";

fn dc_opf() -> Overrides {
    Overrides {
        model: Some(Model::DcOpf),
        ..Overrides::default()
    }
}

fn case_with(statements: &str, overrides: &Overrides) -> Result<Problem, InputError> {
    read(&[("c.m", &format!("{CASE}{statements}"))], overrides)
}

fn network_with(statements: &str) -> Problem {
    case_with(statements, &dc_opf()).unwrap()
}

#[track_caller]
fn assert_optimum(problem: &Problem, (cost, prices): Optimum) -> PowerResult {
    let (Origin::Power(grid), answer) = (&problem.origin, solve(problem)) else {
        panic!("no grid")
    };
    let power = grid.interpret(&answer.x.concat(), &answer.multipliers);
    assert_near(&[answer.objective], &[cost], 1e-3);
    assert_near(
        &power.buses.iter().map(|bus| bus.price).collect::<Vec<_>>(),
        &prices,
        1e-3,
    );
    power
}

#[track_caller]
fn assert_warns(problem: &Problem, part: &str) {
    assert!(
        matches!(&problem.warnings[..], [only] if only.contains(part)),
        "{:?}",
        problem.warnings
    );
}

#[test]
fn angle_limits_count_as_in_matpower() {
    let limits = [
        (2, "-8 8", NARROWED),
        (2, "-400 8", NARROWED),
        (
            4,
            "-400 0",
            (4562.3653, [16.9213, 16.3705, 18.0781, 36.6966]),
        ),
        (4, "0 400", UNLIMITED),
        (
            5,
            "-9 Inf",
            (4269.8941, [17.5476, 16.3266, 20.1119, 35.1309]),
        ),
        (2, "0 0", UNLIMITED),
    ];
    for (branch, limits, optimum) in limits {
        assert_optimum(
            &network_with(&format!("mpc.branch({branch}, 12:13) = [{limits}];")),
            optimum,
        );
    }
}

#[test]
fn an_angle_limit_shares_its_lines_row_and_is_reported_as_a_flow() {
    let problem = network_with(&format!(
        "mpc.branch(:, 12) = -89; mpc.branch(:, 13) = 89; {NARROW}"
    ));
    assert_eq!(
        problem.row_names[1..],
        ["line 2 (bus 10 to 30) with its angle limit"]
    );
    let [line] = &assert_optimum(&problem, NARROWED).binding_lines[..] else {
        panic!("not one line")
    };
    // The flow is (angle limit − phase shift) / (reactance · tap ratio), in per unit.
    let flow = 100.0 * 10f64.to_radians() / 0.21;
    assert_near(&[line.flow, line.limit], &[flow, flow], 1e-4);
    assert_eq!((line.branch, line.limited_by), (2, LimitKind::Angle));
}

#[test]
fn ignoring_angle_limits_keeps_the_other_limits() {
    let ignoring = Overrides {
        ignore_angle_limits: true,
        ..dc_opf()
    };
    assert_optimum(&case_with(NARROW, &ignoring).unwrap(), UNLIMITED);
    assert_optimum(
        &case_with(&format!("{NARROW}{SECOND_REFERENCE}"), &ignoring).unwrap(),
        TWICE_REFERENCED,
    );
    let topology = "[problem]\nmatpower = \"c.m\"\nmodel = \"dc-opf\"\nignore_angle_limits = true";
    let by_key = read(
        &[("t.toml", topology), ("c.m", &format!("{CASE}{NARROW}"))],
        &Overrides::default(),
    );
    assert_optimum(&by_key.unwrap(), UNLIMITED);
}

#[test]
fn format_version_1_has_no_angle_limits() {
    for version in ["", "mpc.version = '1';"] {
        let text = format!("{CASE}{NARROW}").replace("mpc.version = '2';", version);
        let problem = read(&[("c.m", &text)], &dc_opf()).unwrap();
        assert_optimum(&problem, UNLIMITED);
        assert_warns(&problem, "add mpc.version = '2'");
    }
}

#[test]
fn angle_limits_that_leave_no_flow_are_refused() {
    for limits in ["8 -8", "40 50", "Inf Inf"] {
        let outcome = case_with(&format!("mpc.branch(2, 12:13) = [{limits}];"), &dc_opf());
        assert_refused(outcome, &["c.m:17: branch row 2", "--ignore-angle-limits"]);
    }
}

#[test]
fn a_second_reference_bus_keeps_its_angle() {
    let problem = network_with(SECOND_REFERENCE);
    assert_optimum(&problem, TWICE_REFERENCED);
    assert_warns(&problem, "buses 20 and 40 are both reference buses");
}

#[test]
fn each_island_has_a_reference_of_its_own() {
    let problem = network_with(&format!("mpc.branch(4:5, 11) = 0; {SECOND_REFERENCE}"));
    // By hand: the cheapest generator makes 180 MW, and the one at bus 40 its island's 60.
    assert_optimum(&problem, (4428.0, [17.2, 17.2, 17.2, 36.0]));
    assert!(problem.warnings.is_empty());
}

#[test]
fn a_reference_that_no_output_moves_holds_or_is_infeasible() {
    // With branch 5 open and its generator off, bus 40 lags bus 30 by 0.6 · 0.3 radians.
    let radial = "mpc.branch(5, 11) = 0; mpc.gen(1, 8) = 0; mpc.bus(:, 2) = [2 2 4 3 3];";
    assert_optimum(
        &network_with(&format!("{radial} mpc.bus(5, 9) = -0.18 * 180 / pi;")),
        UNLIMITED,
    );
    let problem = network_with(radial);
    let nodes: Vec<_> = problem
        .nodes
        .iter()
        .map(|node| (&node.data.a, &node.data.terms))
        .collect();
    assert_eq!(
        central::solve(&nodes, &problem.coupling).unwrap().verdict,
        Verdict::Infeasible
    );
}

#[test]
fn user_constraints_hold_in_either_layout_however_they_are_written() {
    let bounds = "mpc.l = [-Inf; -0.04]; mpc.u = [1.3 1e10]';";
    let spellings = [
        "mpc.A = [0 0 7 0 0, 0 5 1 0; 0 0 0 1 0, 0.02 0 0 0]; A = 1; l = 2; u = 3;",
        "mpc.A = [zeros(1, 10) 0 0 1 0 0 9 0 0; 0 0 0 1 zeros(1, 6) 0.02 zeros(1, 7)];",
        "ijs = [1 8 0.5; 2 4 1; 2 6 0.02; 1 8 0.5]; mpc.A = sparse(ijs(:, 1), ijs(:, 2), ijs(:, \
         3), 2, 9);",
        "nb = size(mpc.bus, 1); mpc.A = sparse(2, 2*nb + 9); mpc.A(1, 2*nb + 3) = 1; mpc.A(2, [4 \
         11]) = [1 0.02];",
    ];
    for matrix in spellings {
        let problem = network_with(&format!("{bounds} {matrix}"));
        assert_optimum(&problem, (4693.0846, [26.334, 24.1688, 30.8811, 34.2373]));
        assert!(problem.warnings.is_empty(), "{:?}", problem.warnings);
    }
    // By hand: 130 MW from the capped generator, and 110 from the next.
    assert_optimum(&network_with(CAP), (4322.0, [28.8; 4]));
}

#[test]
fn user_constraints_that_cannot_be_kept_are_refused_by_name() {
    let faults = [
        ("mpc.A = [1 0 0];", "has 3 columns; give 9"),
        ("mpc.A = sparse(1, 7, 1, 1, 18);", "a Vm or Qg"),
        ("mpc.A = sparse(1, 15, 1, 1, 18);", "a Vm or Qg"),
        ("mpc.A = sparse(1, 10, 1);", "a user variable"),
        ("mpc.A = speye(9);", "mpc.A cannot be read"),
        ("mpc.A = sparse(2, 1, 1, 1, 9);", "do not fit"),
        ("mpc.A(1, 1) = NaN;", "no finite number"),
        ("mpc.u(0) = 2;", "mpc.u cannot be read"),
        ("mpc.u = [1 2];", "a number for each"),
        ("mpc.u = [];", "has no bounds"),
        ("mpc.l = 2;", "swap or correct"),
        (
            "mpc.A(1, 1) = 1; mpc.bus(2, 2) = 2;",
            "give a bus there the type 3",
        ),
    ];
    for (statement, cause) in faults {
        assert_refused(
            case_with(&format!("{CAP} {statement}"), &dc_opf()),
            &[ADDED_LINE, "user constraints", cause],
        );
    }
}

#[test]
fn a_dispatch_warns_of_user_constraints() {
    let problem = case_with(
        &format!("{CAP} {NARROW} {SECOND_REFERENCE}"),
        &Overrides::default(),
    )
    .unwrap();
    assert_optimum(&problem, UNLIMITED);
    assert_warns(&problem, "(mpc.A) are left out of a dispatch");
}

#[test]
fn what_is_left_out_gets_a_warning() {
    let fields = [
        (
            DC_LINE,
            "DC lines (mpc.dcline) are left out, as in MATPOWER without toggle_dcline",
        ),
        (
            &format!("{DC_LINE} mpc = toggle_dcline(mpc, 'on'); mpc = toggle_dcline(mpc, 'off');"),
            "DC lines",
        ),
        (
            "mpc.N = sparse(1, 6, 1, 1, 9); mpc.Cw = 5; mpc.H = speye(1);",
            "user costs (mpc.N, mpc.Cw, mpc.H)",
        ),
        ("mpc.zl = 0;", "mpc.zl"),
        (
            "mpc.reserves.req = 20; mpc.reserves.qty = [];",
            "mpc.reserves",
        ),
        (
            "mpc.if.map = [1 2]; mpc.if.lims = [1 -5 5];",
            "interface limits",
        ),
        ("mpc.softlims.RATE_A.hl_mod = 'remove';", "soft limits"),
        ("mpc.userfcn.formulation(1).fcn = @mine;", "callbacks"),
        ("mpc.storage = [1 2 3];", "mpc.storage"),
    ];
    for (statement, warning) in fields {
        for overrides in [dc_opf(), Overrides::default()] {
            let problem = case_with(statement, &overrides).unwrap();
            assert_optimum(&problem, UNLIMITED);
            assert_warns(&problem, warning);
            assert_warns(&problem, ADDED_LINE);
        }
    }
}

#[test]
fn what_cannot_change_the_optimum_gets_none() {
    let idle = DC_LINE.replace("10 30 1", "10 30 0");
    let labels = "mpc.areas = [1 20]; mpc.gen_name = {'a'; 'b'}; mpc.note = 'x'; mpc.N = []; \
        mpc.A = []; N = 3; H = 1;";
    assert_eq!(network_with(&format!("{idle} {labels}")).warnings, [""; 0]);
}

#[test]
fn an_extension_that_is_turned_on_is_refused_by_name() {
    for (toggle, name) in [
        ("dcline", "DC lines (mpc.dcline)"),
        ("reserves", "reserves"),
        ("mine", "toggle_mine"),
    ] {
        let text = format!("{CASE}{DC_LINE} mpc = toggle_{toggle}(mpc, 'on');");
        for text in [text.replace("function mpc = mesh", "% A script."), text] {
            assert_refused(
                read(&[("c.m", &text)], &dc_opf()),
                &[ADDED_LINE, name, "delete the statement"],
            );
        }
    }
}

#[test]
fn a_stored_case_keeps_the_limits_that_it_had() {
    for statements in ["", NARROW, SECOND_REFERENCE, CAP] {
        for ignore_angle_limits in [false, true] {
            let problem = case_with(
                statements,
                &Overrides {
                    ignore_angle_limits,
                    ..dc_opf()
                },
            )
            .unwrap();
            let folder = tempfile::tempdir().unwrap();
            problem.to_files(true).write_to(folder.path()).unwrap();
            let path = folder.path().join("topology.toml");
            for stored in [
                topology::read_stored(&path),
                topology::read(&path, &Overrides::default()),
            ] {
                let stored = stored.unwrap();
                assert_eq!(
                    (&stored.nodes, &stored.coupling),
                    (&problem.nodes, &problem.coupling)
                );
                assert_eq!(stored.warnings.len(), problem.warnings.len());
            }
        }
    }
}

/// The optimum if branch 3 has no reactance, and carries at most 70 MW.
const COUPLED: Optimum = (4604.2081, [16.8373, 11.3389, 28.3841, 36.9067]);

/// Checks the branch number and the flow of each line that is at its limit.
#[track_caller]
fn assert_binding(power: &PowerResult, expected: &[(usize, f64)]) {
    let lines = power.binding_lines.iter();
    let found = lines.flat_map(|line| [line.branch as f64, line.flow, line.limit]);
    let expected = (expected.iter()).flat_map(|&(branch, flow)| [branch as f64, flow, flow.abs()]);
    assert_near(&Vec::from_iter(found), &Vec::from_iter(expected), 1e-4);
}

#[test]
fn a_branch_with_no_reactance_joins_its_buses_angles_and_keeps_its_rating() {
    let unrated = (4061.8255, [16.0437, 27.1125, 27.1125, 27.1125]);
    let chained = (4534.5597, [15.4649, 24.3567, 31.3802, 34.8919]);
    for (statements, optimum, binding) in [
        (
            "mpc.branch(3, 4) = 0; mpc.branch(2, 6) = 60;",
            unrated,
            &[(2, 60.0)][..],
        ),
        ("mpc.branch(3, [4 6]) = [0 70];", COUPLED, &[(3, 70.0)]),
        (
            "mpc.branch(3, [4 6 12 13]) = [1e-25 70 -30 30];",
            COUPLED,
            &[(3, 70.0)],
        ),
        (
            "mpc.branch(3, [1 2 4 6]) = [30 20 0 70];",
            COUPLED,
            &[(3, -70.0)],
        ),
        (
            "mpc.branch([1 3], 4) = 0; mpc.branch([1 3], 6) = [120; 150];",
            chained,
            &[(1, 120.0), (3, 150.0)],
        ),
    ] {
        assert_binding(&assert_optimum(&network_with(statements), optimum), binding);
    }
}

#[test]
fn a_branch_with_no_reactance_keeps_its_phase_shift() {
    let shifted = "mpc.branch(2, 4) = 0;";
    assert_optimum(
        &network_with(shifted),
        (4822.7687, [15.2972, 23.035, 32.3205, 36.9632]),
    );
    assert_optimum(
        &network_with(&format!("{shifted} {SECOND_REFERENCE}")),
        (4945.179, [14.0801, 26.8215, 38.4903, 35.2728]),
    );
    for (statements, cause) in [
        ("mpc.branch(2, 12:13) = [-1 1];", "--ignore-angle-limits"),
        ("mpc.branch([1 3], 4) = 0;", "phase shifts do not cancel"),
    ] {
        let outcome = case_with(&format!("{shifted} {statements}"), &dc_opf());
        assert_refused(outcome, &[cause]);
    }
}

#[test]
fn branches_with_no_reactance_in_a_loop_carry_all_that_their_ratings_allow() {
    let beside = |rating: f64| {
        network_with(&format!(
            "mpc.branch(3, [4 6]) = [0 40]; \
             mpc.branch(6, :) = [30 20 0 0 0 {rating} 0 0 0 0 1 0 0];"
        ))
    };
    let power = assert_optimum(&beside(30.0), COUPLED);
    assert_binding(&power, &[(3, 40.0), (6, -30.0)]);
    assert_binding(&assert_optimum(&beside(0.0), UNLIMITED), &[]);

    let ring = "mpc.branch(1:3, 4) = 0; mpc.branch(2, 10) = 0; mpc.branch(1:3, 6) = [200; 60; 50];";
    let optimum = (4979.1111, [16.1333, 16.1333, 31.1556, 38.6667]);
    let power = assert_optimum(&network_with(ring), optimum);
    assert_binding(&power, &[(2, 60.0), (3, 50.0)]);
}

#[test]
fn a_long_loop_of_branches_with_no_reactance_is_refused_only_if_they_are_rated() {
    let ring = |rating: u32| {
        let buses = (101..120).map(|bus| format!("mpc.bus(end + 1, :) = [{bus} 1 0 0 0 0 1 1 0];"));
        let stops: Vec<u32> = [10].into_iter().chain(101..120).chain([10]).collect();
        let branches = stops.windows(2).map(|ends| {
            let (from, to) = (ends[0], ends[1]);
            format!("mpc.branch(end + 1, :) = [{from} {to} 0 0 0 {rating} 0 0 0 0 1 0 0];")
        });
        case_with(&String::from_iter(buses.chain(branches)), &dc_opf())
    };
    assert_near(&[solve(&ring(0).unwrap()).objective], &[UNLIMITED.0], 1e-3);
    assert_refused(ring(50), &["branch 25", "rateA to 0"]);
}
