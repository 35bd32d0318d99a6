//! Quadratic terms that were saved with few digits.

mod support;

use qdpj_core::matrix::{Matrix, dot};
use qdpj_formats::InputError;
use qdpj_formats::problem::Problem;
use qdpj_formats::topology::{self, Overrides};
use support::*;

const ASSETS: usize = 12;

type Spelling = fn(f64) -> String;

/// Returns an entry of a covariance matrix of rank 3, which rounding can make indefinite.
fn covariance(i: usize, j: usize) -> f64 {
    let loadings =
        |asset: usize| [0, 1, 2].map(|k| 0.2 * ((1 + asset * (k + 1) + 3 * k) as f64).sin());
    dot(&loadings(i), &loadings(j))
}

fn table(order: usize, cell: impl Fn(usize, usize) -> String) -> String {
    (0..order)
        .map(|i| (0..order).map(|j| cell(i, j)).collect::<Vec<_>>().join(",") + "\n")
        .collect()
}

/// Reads the problem of spreading ten units of money over assets with this covariance.
fn portfolio(covariance: &str) -> Result<Problem, InputError> {
    let costs: Vec<f64> = (0..covariance.lines().count())
        .map(|asset| -0.02 - 0.01 * asset as f64)
        .collect();
    let topology = format!(
        "coupling.equals = [10]\n[[node]]\nname = \"n\"\n\
         quadratic = \"q.csv\"\na = 1\nlower = 0\nlinear = \
         {costs:?}"
    );
    read(
        &[("t.toml", &topology), ("q.csv", covariance)],
        &Overrides::default(),
    )
}

/// Checks that the problem warns of a repair, and returns its repaired quadratic term.
#[track_caller]
fn mended(problem: &Problem) -> &Matrix {
    let warning = "t.toml:4: `quadratic` is positive semidefinite only up to the rounding";
    assert!(
        matches!(&problem.warnings[..], [only] if only.contains(warning)),
        "{:?}",
        problem.warnings
    );
    let matrix = problem.nodes[0].data.terms.quadratic.as_ref().unwrap();
    assert_eq!(*matrix, matrix.transposed());
    assert_no_negative_pivot(matrix);
    matrix
}

/// Checks by Gaussian elimination that no pivot is negative, with no allowance for round-off.
fn assert_no_negative_pivot(matrix: &Matrix) {
    let mut rows: Vec<Vec<f64>> = matrix
        .to_rows()
        .chunks(matrix.rows())
        .map(<[f64]>::to_vec)
        .collect();
    while let Some(last) = rows.pop() {
        let place = rows.len();
        assert!(
            last[place] > 0.0 || last.iter().all(|&value| value == 0.0),
            "{last:?}"
        );
        for row in rows.iter_mut().filter(|row| row[place] != 0.0) {
            let factor = row[place] / last[place];
            row.iter_mut()
                .zip(&last)
                .for_each(|(value, above)| *value -= factor * above);
        }
    }
}

#[test]
fn a_rounded_covariance_gives_the_optimum_of_the_unrounded_one() {
    // CVXPY found this optimum from the exact factor loadings.
    const OPTIMUM: f64 = -1.100_269_012;
    let spellings: [(Spelling, f64); 5] = [
        (|value| format!("{value:.4}"), 3e-3),
        (|value| format!("{value:.5}"), 3e-4),
        (|value| format!("{value:.6}"), 3e-5),
        (|value| format!("{value:.4e}"), 3e-5),
        (|value| f64::from(value as f32).to_string(), 1e-6),
    ];
    for (spell, within) in spellings {
        let problem = portfolio(&table(ASSETS, |i, j| spell(covariance(i, j)))).unwrap();
        mended(&problem);
        assert_near(&[solve(&problem).objective], &[OPTIMUM], within);
    }
}

#[test]
fn significant_digits_are_mended_in_each_variables_own_unit() {
    let unit = |asset: usize| 10f64.powi(asset as i32 - 6);
    let problem = portfolio(&table(ASSETS, |i, j| {
        format!("{:.4e}", covariance(i, j) * (unit(i) * unit(j)))
    }))
    .unwrap();
    for (i, j, value) in mended(&problem).entries() {
        assert_near(&[value / unit(i) / unit(j)], &[covariance(i, j)], 1e-5);
    }
}

#[test]
fn a_riskless_asset_stays_so_and_a_last_digit_may_differ_between_the_triangles() {
    let problem = portfolio("0.33333,0,0.66667\n0,0,0\n0.66666,0,1.33333\n").unwrap();
    let thirds = [1.0, 0.0, 2.0, 0.0, 0.0, 0.0, 2.0, 0.0, 4.0].map(|value| value / 3.0);
    assert_near(&mended(&problem).to_rows(), &thirds, 1e-5);
    assert_eq!(mended(&problem).nonzeros(), 4);
}

#[test]
fn fixed_decimals_are_mended_beside_a_variance_of_nine_digits() {
    let problem = portfolio("292.588015,0.947827\n0.947827,0.003070\n").unwrap();
    assert_near(
        &mended(&problem).to_rows(),
        &[292.588015, 0.947827, 0.947827, 0.00307],
        1e-5,
    );
}

/// Returns the table of a matrix that couples each of 40 variables to its neighbours in a ring. It
/// is singular if `diagonal` is twice `beside`.
fn ring(diagonal: &str, beside: &str) -> String {
    table(40, |i, j| match i.abs_diff(j) {
        0 => diagonal.into(),
        1 | 39 => format!("-{beside}"),
        _ => "0".into(),
    })
}

#[test]
fn a_sparse_matrix_stays_sparse() {
    assert_eq!(
        mended(&portfolio(&ring("0.33333", "0.16667")).unwrap()).nonzeros(),
        3 * 40
    );
}

#[test]
fn what_rounding_does_not_explain_is_refused() {
    let lowered = |i, j| format!("{:.5}", covariance(i, j) - if i == j { 2e-4 } else { 0.0 });
    let indefinite = [
        table(ASSETS, lowered),
        ring("0.33330", "0.16667"),
        "1,2\n2,1\n".into(),
        "1,1.001\n1.001,1\n".into(),
        "1,0.9,0.9\n0.9,1,0.6\n0.9,0.6,1\n".into(),
        "2e-5,3e-5\n3e-5,3e-5\n".into(),
        "1,1.1e-3\n1.1e-3,1e-6\n".into(),
        "1e6,1\n1,0\n".into(),
        "1e-300,1e50\n1e50,0\n".into(),
    ];
    for matrix in indefinite {
        assert_refused(portfolio(&matrix), &["t.toml:4: ", "negative eigenvalue"]);
    }
    assert_refused(portfolio("1,0.50003\n0.5,1\n"), &["not symmetric"]);
    assert_refused(
        portfolio("1,0.00001\n0.00001,-0.00001\n"),
        &["on the diagonal"],
    );
}

#[test]
fn a_mended_matrix_is_stored_with_its_bits_and_needs_no_more_mending() {
    let problem = portfolio(&table(ASSETS, |i, j| format!("{:.5}", covariance(i, j)))).unwrap();
    let folder = tempfile::tempdir().unwrap();
    problem.to_files(true).write_to(folder.path()).unwrap();
    let stored =
        topology::read(&folder.path().join("topology.toml"), &Overrides::default()).unwrap();
    assert!(stored.nodes == problem.nodes && stored.warnings.is_empty());
}
