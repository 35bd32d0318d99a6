//! Tables whose labels are numbers.

use qdpj_formats::arrays::{self, Shape};

use crate::with_file;
use crate::written::{self, MATRIX};

const ANY: Shape = Shape::Matrix(None, None);

/// Reads a table, and returns its numbers of columns and of warnings, or else the error.
fn outcome(table: &str, shape: Shape) -> Result<(usize, usize), String> {
    with_file("m", table, |path| arrays::read_file(&path, shape))
        .map(|file| (file.matrix.columns(), file.warnings.len()))
        .map_err(|error| error.to_string())
}

#[test]
fn labels_that_pandas_or_r_marked_are_dropped_whatever_the_shape() {
    for path in written::files("tables") {
        let file = arrays::read_file(&path, ANY).unwrap();
        assert_eq!(file.matrix.to_rows(), MATRIX, "{path:?}");
        assert_eq!(file.warnings, [""; 0]);
    }
}

#[test]
fn unmarked_labels_are_dropped_by_the_shape_and_never_pass_in_silence() {
    for path in written::files("sized") {
        let file = arrays::read_file(&path, Shape::Matrix(Some(4), Some(3))).unwrap();
        assert_eq!(file.matrix.to_rows(), MATRIX, "{path:?}");
        match arrays::read_file(&path, ANY) {
            Ok(file) => assert_eq!(file.warnings.len(), 1, "{path:?}"),
            Err(error) => assert!(error.to_string().contains("may be data or"), "{error}"),
        }
    }
}

#[test]
fn a_first_column_that_counts_is_doubted_by_how_it_is_written() {
    let rows = Shape::Matrix(Some(3), None);
    for table in ["0,1.0,0.5\n1,0.5,2.0\n2,0.5,1.5\n", "0,4\n1,7\n2,5\n"] {
        assert!(outcome(table, rows).unwrap_err().contains("an index"));
    }
    assert_eq!(outcome("1,4\n2,7\n3,5\n", rows), Ok((2, 1)));
    assert_eq!(outcome("bus,a\n8,4\n2,7\n5,5\n", rows), Ok((1, 1)));
    assert_eq!(outcome("index,a\n0,4\n1,7\n2,5\n", rows), Ok((1, 0)));
    let both = Shape::Matrix(Some(3), Some(2));
    assert_eq!(outcome("0,4\n1,7\n2,5\n", both), Ok((2, 0)));
    for ordinary in ["0,1\n1,0\n", "1,0.5\n2,0.25\n", "1,2\n3,4\n"] {
        assert_eq!(outcome(ordinary, Shape::Matrix(Some(2), None)), Ok((2, 0)));
    }
}

#[test]
fn data_is_not_dropped_to_make_a_table_fit() {
    let two_columns = Shape::Matrix(None, Some(2));
    assert_eq!(outcome("1,2,3\n4,5,6\n", two_columns), Ok((3, 0)));
    assert_eq!(outcome("a,b,c\n1,2,3\n4,5,6\n", two_columns), Ok((3, 0)));
    let one_too_many = with_file("m", "7\n1.5\n2.5\n", |path| {
        arrays::read_file(&path, Shape::Vector(Some(2)))
    });
    assert_eq!(one_too_many.unwrap().matrix.rows(), 3);
    let missing = outcome(",1\n2,3\n", ANY).unwrap_err();
    assert!(missing.contains("m:1: column 1 is empty"), "{missing}");
}

#[test]
fn a_series_by_year_or_bus_is_a_vector() {
    for series in [
        "year,demand\n2030,4\n2035,6\n",
        "bus,load\n12,4\n7,6\n",
        "2030,4.0\n2035,6.0\n",
        "t,load\n15,4\n30,6\n",
    ] {
        let file = with_file("m", series, |path| {
            arrays::read_file(&path, Shape::Vector(None))
        });
        assert_eq!(file.unwrap().matrix.to_rows(), [4.0, 6.0], "{series}");
    }
}

#[test]
fn a_row_of_numbers_that_is_written_unlike_the_rest_is_doubted() {
    for table in ["site,101,102\nnorth,1.0,0.5\n", "1,2\n0.5,0.25\n1.5,2.5\n"] {
        assert_eq!(outcome(table, Shape::Matrix(None, Some(2))), Ok((2, 1)));
    }
}

#[test]
fn columns_that_are_named_alike_are_all_data() {
    let table = "line1,line2,line3\n1,0,2\n0,1,2\n";
    assert_eq!(outcome(table, ANY), Ok((3, 0)));
}

#[test]
fn whole_numbers_by_bus_do_not_pass_for_decimal_commas_in_silence() {
    assert_eq!(
        outcome("101,4\n104,1\n", Shape::Vector(Some(2))),
        Ok((1, 1))
    );
    assert_eq!(
        outcome("101,4\n104,05\n", Shape::Vector(Some(2))),
        Ok((1, 0))
    );
}
