//! Tables, Matrix Market files and `.npy` files.

use qdpj_formats::InputError;
use qdpj_formats::arrays::{self, Shape};

use crate::with_file;

fn array(content: impl AsRef<[u8]>, shape: Shape) -> Result<Vec<f64>, InputError> {
    with_file("m", content, |path| arrays::read_file(&path, shape))
        .map(|file| file.matrix.to_rows())
}

fn utf16(text: &str, to_bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    let marked = format!("\u{feff}{text}");
    marked.encode_utf16().flat_map(to_bytes).collect()
}

const VALUES: [f64; 6] = [1.5, -2.0, 1250.0, 0.0, 0.25, 6.0];
pub const THREE_COLUMNS: Shape = Shape::Matrix(None, Some(3));
pub const TABLES: [&str; 13] = [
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
fn a_gap_at_the_edge_of_a_table_is_named_by_its_line() {
    let read = |table: &str| {
        with_file("m", table, |path| {
            arrays::read_file(&path, Shape::Vector(None))
        })
    };
    for (table, line) in [
        ("day,load\n2031-01-09,\n2031-01-10,5\n2031-01-11,6\n", 2),
        ("Loads\nday;load\n9.1.2031;\n10.1.2031;\n11.1.2031;5\n", 3),
        ("00:00,\n00:15,5\n00:30,6\n", 1),
        ("time,load\n00:00\n00:15,5\n00:30,6\n", 2),
        ("time,load\n00:00,pending\n00:15,5\n00:30,6\n", 2),
        ("time,load,state\n00:00,,lost\n00:15,5,ok\n00:30,6,ok\n", 2),
        (",load\nbus9,\nbus10,5\nbus11,6\n", 2),
    ] {
        let error = read(table).map(drop).unwrap_err().to_string();
        assert!(error.contains(&format!("m:{line}: the row of")), "{error}");
    }
    for (table, line) in [
        ("zone,load\nnorth,\nsouth,5\neast,6\n", Some(2)),
        ("north,\nsouth,5\neast,6\n", Some(1)),
        ("load\n\"\"\n5\n6\n", Some(2)),
        ("load\n5\n6\n\"\"\n", Some(4)),
        ("north,south,east\n,5,6\n", Some(2)),
        ("north,south,east\n5,6,\n", Some(2)),
        (
            "Loads of 2031,\n,\nday,load\n2031-01-10,5\n2031-01-11,6\n",
            None,
        ),
        ("Loads\nsouth,5\neast,6\n", None),
        ("zone,load\n,MW\nsouth,5\neast,6\n", None),
        (",south,east\nload,5,6\n", None),
    ] {
        let file = read(table).unwrap();
        assert_eq!(file.matrix.to_rows(), [5.0, 6.0], "{table}");
        let places = Vec::from_iter(line.map(|line| format!("m:{line}: ")));
        assert_eq!(file.warnings.len(), places.len(), "{table}");
        for (warning, place) in file.warnings.iter().zip(places) {
            assert!(warning.contains(&place), "{warning}");
        }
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

pub fn npy(kind: &str, order: &str, data: Vec<u8>) -> Vec<u8> {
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
