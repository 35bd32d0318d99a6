//! Files as people have them, ambiguous ones, and damaged ones.

use std::path::{Path, PathBuf};

use proptest::prelude::*;
use qdpj_formats::arrays::{self, Shape};
use qdpj_formats::bundle::Bundle;
use qdpj_formats::matpower::Model;
use qdpj_formats::problem::{Origin, Problem};
use qdpj_formats::topology::{self, Overrides};
use qdpj_formats::{InputError, graphs};

fn with_file<T>(
    name: &str,
    content: impl AsRef<[u8]>,
    read: impl FnOnce(PathBuf) -> Result<T, InputError>,
) -> Result<T, InputError> {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join(name), content).unwrap();
    read(folder.path().join(name))
}

fn array(content: impl AsRef<[u8]>, shape: Shape) -> Result<Vec<f64>, InputError> {
    with_file("m", content, |path| arrays::read_file(&path, shape)).map(|matrix| matrix.to_rows())
}

fn utf16(text: &str, to_bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    let marked = format!("\u{feff}{text}");
    marked.encode_utf16().flat_map(to_bytes).collect()
}

const VALUES: [f64; 6] = [1.5, -2.0, 1250.0, 0.0, 0.25, 6.0];
const THREE_COLUMNS: Shape = Shape::Matrix(None, Some(3));
const TABLES: [&str; 13] = [
    "1.5,-2,1250\n0,0.25,6\n",
    "\u{feff}1.5, -2, 1250\r\n\r\n0, .25, 6\r\n,,\r\n",
    "1.5\t-2\t1250\r0\t0.25\t6",
    "# numpy\n1.5e+00 -2.0e+00 1.25e+03\n0.0 2.5e-01 6.0\n",
    "   1.5000000e+00  -2.0000000e+00   1.2500000e+03\n   0.0000000e+00   2.5000000e-01   \
     6.0000000e+00\n",
    "1,5;-2;1.250,0\n0;0,25;6\n",
    "sep=;\nCosts of März;;\n;;\na;b;c\n1,5;−2;1 250\n0;0,25;6\n",
    "\"a, in €\",b,c\n\"1.5\",\"-2\",\"1,250\"\n0,0.25,6\n",
    ",0,1,2\n0,1.5,-2.0,1250.0\n1,0.0,0.25,6.0\n",
    "\"\",\"V1\",\"V2\",\"V3\"\n\"1\",1.5,-2,1250\n\"2\",0,0.25,6\n",
    "hour,a,b,c\n1,1.5,-2,1250\n2,0,0.25,6\n",
    "name,a,b,c,note\nnorth,1.5,-2,1250,checked\nsouth,0,0.25,6,\n",
    "%%MatrixMarket matrix coordinate real general\n% \
     note\n2 3 5\n1 1 1.5\n1 2 -2\n2 2 .25\n1 3 1250\n\
     2 3 6\n",
];

#[test]
fn a_table_reads_the_same_however_it_was_saved() {
    for table in TABLES {
        for bytes in [
            table.into(),
            utf16(table, u16::to_le_bytes),
            utf16(table, u16::to_be_bytes),
        ] {
            assert_eq!(array(bytes, THREE_COLUMNS).unwrap(), VALUES, "{table}");
        }
    }
    assert_eq!(
        array(b"Gr\xf6\xdfe;b;c\n1,5;-2;1250\n0;0,25;6\n", THREE_COLUMNS).unwrap(),
        VALUES
    );
    assert_eq!(
        array(
            "%%MatrixMarket matrix array real symmetric\n2 2\n1\n2\n3\n",
            Shape::Square(2)
        )
        .unwrap(),
        [1.0, 2.0, 2.0, 3.0]
    );
    for column in [
        "price\n1,5\n2\n3,25\n",
        "0\n1.5\n2.0\n3.25\n",
        ",0\n0,1.5\n1,2.0\n2,3.25\n",
        "1.5,2,3.25",
    ] {
        assert_eq!(
            array(column, Shape::Vector(Some(3))).unwrap(),
            [1.5, 2.0, 3.25],
            "{column}"
        );
    }
}

#[test]
fn a_doubtful_table_is_refused_with_its_line_and_cause() {
    let tables = [
        ("1,2,3\n4,,6\n", "m:2: column 2 is empty"),
        ("1,2x,3\n4,5,6\n", "m:1: column 2 holds \"2x\""),
        ("1,2,3\n4,#N/A,6\n", "m:2: column 2"),
        ("1,2,3\n4,nan,6\n", "m:2: column 2"),
        ("1,2,3\n4,5\n", "m:2: has 2 cells"),
        ("1,250\t2\t3\n", "thousands separator"),
        ("0,1,2\n4,5,6\n", "data or a header"),
        (
            "0,1,2\n4.5,5.0,6e0\n",
            "m:1: this row may be data or a header",
        ),
        (
            "north,1,2,3\nsouth,4.5,5.5,6.5\n",
            "m:1: this row may be data or a header",
        ),
        ("PK\x03\x04", "Excel workbook"),
    ];
    for (table, cause) in tables {
        assert!(
            array(table, THREE_COLUMNS).is_err_and(|error| error.to_string().contains(cause)),
            "{table}: {:?}",
            array(table, THREE_COLUMNS)
        );
    }
}

#[test]
fn the_expected_shape_tells_column_numbers_from_data() {
    let table = "0,1,2\n1.5,-2.0,1250.0\n0.0,0.25,6.0\n";
    assert_eq!(
        array(table, Shape::Matrix(Some(2), Some(3))).unwrap(),
        VALUES
    );
    assert_eq!(
        array(table, Shape::Matrix(Some(3), Some(3))).unwrap(),
        [&[0.0, 1.0, 2.0], &VALUES[..]].concat()
    );
}

#[test]
fn a_lone_row_keeps_its_first_number() {
    assert_eq!(
        array("1,4,5,6\n", THREE_COLUMNS).unwrap(),
        [1.0, 4.0, 5.0, 6.0]
    );
    assert_eq!(
        array("hour,a,b,c\n1,4,5,6\n", THREE_COLUMNS).unwrap(),
        [4.0, 5.0, 6.0]
    );
}

fn npy(kind: &str, order: &str, data: Vec<u8>) -> Vec<u8> {
    let header = format!("{{'descr': '{kind}', 'fortran_order': {order}, 'shape': (2, 3), }}\n");
    [
        b"\x93NUMPY\x01\x00",
        &[header.len() as u8, 0][..],
        header.as_bytes(),
        &data,
    ]
    .concat()
}

#[test]
fn npy_files_of_either_order_and_the_usual_types_are_read() {
    let by_columns = [0, 3, 1, 4, 2, 5].map(|at| VALUES[at]);
    let halves = [0x3e00u16, 0xc000, 0x64e2, 0, 0x3400, 0x4600];
    assert_eq!(
        array(
            npy("<f8", "True", by_columns.map(f64::to_le_bytes).concat()),
            THREE_COLUMNS
        )
        .unwrap(),
        VALUES
    );
    assert_eq!(
        array(
            npy(
                ">f4",
                "False",
                VALUES.map(|value| (value as f32).to_be_bytes()).concat()
            ),
            THREE_COLUMNS
        )
        .unwrap(),
        VALUES
    );
    assert_eq!(
        array(
            npy("<f2", "False", halves.map(u16::to_le_bytes).concat()),
            THREE_COLUMNS
        )
        .unwrap(),
        VALUES
    );
    assert_eq!(
        array(
            npy(
                "<i2",
                "False",
                [-1i16, 2, 3, 4, 5, 6].map(i16::to_le_bytes).concat()
            ),
            THREE_COLUMNS
        )
        .unwrap()[0],
        -1.0
    );
    assert!(
        array(npy("<c16", "False", vec![0; 96]), THREE_COLUMNS)
            .unwrap_err()
            .to_string()
            .contains("save real numbers")
    );
    assert!(
        array(npy("<f8", "False", vec![0; 40]), THREE_COLUMNS)
            .unwrap_err()
            .to_string()
            .contains("promises 48")
    );
}

/// In each, a and b are linked both ways, and b → c → a.
const GRAPHS: [(&str, &str); 6] = [
    (
        "g.graphml",
        concat!(
            r#"<graphml>"#,
            r#"<key id="l" for="node" attr.name="label"/>"#,
            r#"<graph edgedefault="directed">"#,
            r#"<node id="a"><data key="l">x</data></node>"#,
            r#"<node id="b"><data key="l">x</data></node>"#,
            r#"<node id="c"/>"#,
            r#"<edge source="a" target="b" directed="false"/>"#,
            r#"<edge source="b" target="c"/>"#,
            r#"<edge source="c" target="a"/>"#,
            r#"<edge source="c" target="c"/>"#,
            r#"</graph></graphml>"#
        ),
    ),
    (
        "g.gml",
        "graph [ directed 1\n node [ id \"a\" label \"x ]\" graphics [ id 9 ] ] node [ id \"b\" \
         label \"x ]\" ] node [ id \"c\" ] # note\n edge [ source \"a\" target \"b\" ] edge [ \
         source \"b\" target \"a\" ] edge [ source \"b\" target \"c\" ] edge [ source \"c\" \
         target \"a\" ] ]",
    ),
    (
        "g.gv",
        "/* note */ strict digraph \"G\" { rankdir=LR; node [shape=box]\n a:port:n -> \"b\" \
         [label=<<b>x</b>>] // note\n subgraph s { b -> { a c } } c -> a -> b }",
    ),
    (
        "g.json",
        concat!(
            r#"{"directed": true, "#,
            r#""nodes": [{"id": "a", "load": NaN}, {"id": "b"}, {"id": "c"}], "#,
            r#""links": [{"source": 0, "target": 1}, "#,
            r#"{"source": "b", "target": "a"}, "#,
            r#"{"source": "b", "target": "c"}, "#,
            r#"{"source": "c", "target": "a"}]}"#
        ),
    ),
    (
        "g.txt",
        "# Directed graph\na b {'weight': 1, 'kind': 'x y'}\nb a 2.5\nb\tc\nc a\n",
    ),
    (
        "g.csv",
        "Links;;\r\nWeight;Target;Source\r\n1,5;b;a\r\n1;a;b\r\n1;c;b\r\n;a;c\r\n",
    ),
];

fn count_links(text: &str) -> usize {
    let file = with_file("out.g", text, |path| graphs::read(&path)).unwrap();
    file.graph.links().count()
}

#[test]
fn every_graph_format_is_read_by_its_name_or_its_content() {
    for (name, text) in GRAPHS {
        for name in [name, "graph"] {
            let file = with_file(name, text, |path| graphs::read(&path)).unwrap();
            assert_eq!(
                (file.ids, file.graph.links().collect::<Vec<_>>()),
                (
                    ["a", "b", "c"].map(String::from).into(),
                    vec![(0, 1), (1, 0), (1, 2), (2, 0)]
                ),
                "{text}"
            );
        }
    }
    assert_eq!(
        [
            count_links("% sym unweighted\n1 2\n2 3\n"),
            count_links("% asym unweighted\n1 2\n2 3\n"),
            count_links("# Undirected graph: x\n1 2\n")
        ],
        [4, 2, 2]
    );
}

/// Two islands, with gaps in the bus numbers. In the first, a cheap generator sits behind a 30 MW
/// line.
const CASE: &str = "function mpc = small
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

const TOPOLOGY: &str = r#"[solver]
rho = 0.1
seed = 3
[coupling]
lower = [-inf, 1]
upper = 5
[links]
rate = "1kbit"
[[link]]
from = "a"
to = "b"
latency = "1.5ms"
[[node]]
name = "a"
out = ["b"]
quadratic = [[2, 1], [1, 2]]
l1 = 0.1
log = [0, 1]
least_squares = { c = [[1, 2]], e = 1e-300 }
constraints = { matrix = [1, 1], upper = 3 }
[[node]]
name = "b"
out = ["a"]
a = [[0.1], [3]]
piecewise = [[0, 0], [1, 1], [2, 5]]
upper = 2
constant = 4
address = "[::1]:1"
"#;

const BUNDLE: &str = r#"name = "a"
nodes = 2
listen = "localhost:1"
in = ["b"]
out = [{ name = "b", address = "x:2" }]
diameter = 1
[tree]
sum_to = "b"
[coupling]
equals = [1]
[cost]
linear = 2
"#;

#[test]
fn a_stored_topology_gives_the_very_same_problem() {
    let read = |path: PathBuf| topology::read(&path, &Overrides::default());
    let wide: Vec<f64> = (0..50).map(|entry| f64::from(entry).sin()).collect();
    for text in [
        TOPOLOGY.into(),
        format!(
            "coupling.equals = {wide:?}\n[[node]]\nname = \"a\"\na = 2\nlinear = {wide:?}\n\
             least_squares = {{ c = {wide:?}, e = 1 }}"
        ),
    ] {
        let first = with_file("t.toml", text, read).unwrap();
        let folder = tempfile::tempdir().unwrap();
        first.to_files(true).write_to(folder.path()).unwrap();
        assert_eq!(
            format!("{:?}", read(folder.path().join("topology.toml")).unwrap()),
            format!("{first:?}")
        );
    }
}

/// Reads a file as its name says.
fn read_any(name: &str, path: &Path) -> Result<(), InputError> {
    let dc_opf = Overrides {
        model: Some(Model::DcOpf),
        ..Overrides::default()
    };
    match name {
        "m" => arrays::read_file(path, THREE_COLUMNS)
            .and_then(|_| arrays::read_file(path, Shape::Vector(None)))
            .map(drop),
        "node.toml" => Bundle::read(path).map(drop),
        "t.toml" => topology::read(path, &Overrides::default()).map(drop),
        "c.m" => topology::read(path, &dc_opf).map(drop),
        _ => graphs::read(path).map(drop),
    }
}

/// Whether a message is `path: reason` or `path:line: reason`, with a line from 1 to `last_line`.
fn names_its_place(message: &str, path: &Path, last_line: usize) -> bool {
    let Some((place, reason)) = message.split_once(": ") else {
        return false;
    };
    let path = path.display();
    !reason.is_empty()
        && (place == path.to_string()
            || (1..=last_line).any(|line| place == format!("{path}:{line}")))
}

const LIMITED_CASE: &str = "mpc.version = '2'; mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0; 2 3 50 0 0 0 1 1 -1];
mpc.gen = [1 0 0 0 0 1 100 1 90 0; 2 0 0 0 0 1 100 1 90 0];
mpc.branch = [1 2 0 0.1 0 80 0 0 0 1 1 -3 3];
mpc.gencost = [2 0 0 2 10 0; 2 0 0 2 30 0];
mpc.A = sparse([1 2], [2; 3], ones(2, 1), 2, 2 * size(mpc.bus, 1)); \
mpc.l = zeros(2, 1); mpc.u = [1 2]';
mpc.dcline = [1 2 1]; mpc = toggle_dcline(mpc, 'off');
";

fn samples() -> Vec<(&'static str, Vec<u8>)> {
    let texts = TABLES
        .map(|table| ("m", table))
        .into_iter()
        .chain([("m", "0,1,2\n1.5,-2.0,1250.0\n0.0,0.25,6.0\n")])
        .chain(GRAPHS)
        .chain([("c.m", LIMITED_CASE)].repeat(5))
        .chain([("c.m", CASE), ("t.toml", TOPOLOGY), ("node.toml", BUNDLE)].repeat(5));
    texts
        .map(|(name, text)| (name, text.into()))
        .chain([("m", npy("<i2", "True", vec![1; 12]))])
        .collect()
}

/// What a damaged file has in place of some of its bytes.
const DAMAGE: &str = r#"[\]\[(){}<>"'.,;:=%#\n\t é0-9e-]{0,3}|1e999|99999999999|nan|end|\.\.\."#;

proptest! {
    // PROPTEST_CASES raises the count, which makes this the parsers' fuzzer.
    #![proptest_config(ProptestConfig {
        cases: ProptestConfig::default().cases.max(6000),
        rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn a_damaged_file_is_read_or_refused_by_name(
        sample in proptest::sample::select(samples()),
        edits in proptest::collection::vec((any::<usize>(), 0..6usize, DAMAGE), 1..4),
    ) {
        let (name, mut bytes) = sample;
        for (at, length, text) in edits {
            let start = at % (bytes.len() + 1);
            bytes.splice(start..(start + length).min(bytes.len()), text.bytes());
        }
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join(name);
        std::fs::write(&path, &bytes).unwrap();
        if let Err(error) = read_any(name, &path) {
            let last_line = bytes.split(|byte| b"\r\n".contains(byte)).count();
            prop_assert!(names_its_place(&error.to_string(), &path, last_line), "{error}");
        }
    }
}
