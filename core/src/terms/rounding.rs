//! Repairs a quadratic term that misses convexity only because it was saved with few digits.
//!
//! A covariance of low rank has eigenvalues of zero, and rounding makes about half of them
//! negative. The repair has three steps:
//!
//! 1. It reads from the entries how many digits were kept, and so how large their errors can be.
//! 2. It tests whether errors of that size explain the negative eigenvalues, and refuses if not.
//! 3. It sets those eigenvalues to zero. In a sparse matrix it raises the diagonal instead.

use nalgebra::{DMatrix, DVector};

use crate::limits;
use crate::matrix::{Matrix, max_norm};

/// Numbers that show fewer digits are exact, not rounded: [[1, 2], [2, 1]] means what it says.
const FEWEST_DIGITS: i32 = 4;
/// Digits beyond single precision may be noise, since covariances are often computed in it.
const MOST_DIGITS: usize = 7;
/// The largest entry may end in this many zeros by chance.
const TRAILING_ZEROS: i32 = 2;
/// Rounding errors reach their bound only if every entry was a tie. So a matrix is refused if it
/// takes more than this share of the bound to explain it.
const SHARE_OF_WORST: f64 = 0.999;
/// Where a negative eigenvalue exceeds this share of the largest, too few digits are left to trust.
const LARGEST_FLAW: f64 = 0.05;
/// A matrix is sparse if at most one in this many entries is not zero. It keeps its zeros, on which
/// the speed of its steps depends.
const SPARSE: usize = 4;
/// A computed eigenvalue is off by up to this many times order·ε·(the largest eigenvalue).
const EIGEN_ROUND_OFF: f64 = 4.0;
/// An eigenvalue takes two or three sweeps; the bound only rules out an endless loop.
const SWEEPS_PER_EIGENVALUE: usize = 100;

/// A positive semidefinite matrix that a rounded one stands for.
#[derive(Debug)]
pub struct Unrounded {
    /// The matrix, exactly symmetric.
    pub matrix: Matrix,
    /// The most by which an entry differs from the given one.
    pub largest_change: f64,
}

/// A positive semidefinite matrix next to the given square one, if rounding explains the
/// difference. The result has the same bits on every machine.
pub fn unround(given: &Matrix) -> Option<Unrounded> {
    let order = given.rows();
    // Rounding never changes a number's sign, so it cannot explain a negative diagonal entry.
    if order > limits::DENSE_VARIABLES || given.entries().any(|(i, j, value)| i == j && value < 0.0)
    {
        return None;
    }
    let scaled = Scaled::new(given)?;
    // This is also the test that rounding explains the flaw, so a dense matrix must pass it too.
    let raised = scaled.with_diagonal_raised()?;
    let convex = if SPARSE * given.nonzeros() <= order * order {
        raised
    } else {
        scaled.clipped()?
    };
    let matrix = scaled.restore(&convex, order);
    let changes = matrix.to_rows().into_iter().zip(given.to_rows());
    Some(Unrounded {
        largest_change: max_norm(changes.map(|(new, old)| new - old)),
        matrix,
    })
}

/// The digits that a matrix was saved with, as its longest entries show them.
struct Precision {
    /// The number of significant digits.
    significant: i32,
    /// The number of decimals. None if the largest entry shows that no fixed number was kept.
    decimals: Option<i32>,
}

impl Precision {
    fn of(matrix: &Matrix) -> Self {
        let (mut significant, mut decimals, mut largest_exponent) =
            (FEWEST_DIGITS, FEWEST_DIGITS, f64::MIN_10_EXP);
        for (_, _, value) in matrix.entries() {
            let (digits, exponent) = digits_and_exponent(value);
            significant = significant.max(digits);
            decimals = decimals.max(digits - 1 - exponent);
            largest_exponent = largest_exponent.max(exponent);
        }
        // A file may have kept a fixed number of decimals, and not of digits. Its largest entry
        // would then show this many digits, apart from trailing zeros.
        let digits_if_fixed = (largest_exponent + 1 + decimals).min(MOST_DIGITS as i32);
        let may_be_fixed = digits_if_fixed <= significant + TRAILING_ZEROS;
        Self {
            significant,
            decimals: may_be_fixed.then_some(decimals),
        }
    }

    /// The most that rounding can have changed a value by: half a unit of the last significant
    /// digit or of the last decimal, whichever is more.
    fn error(&self, value: f64) -> f64 {
        let last_significant =
            (value != 0.0).then(|| digits_and_exponent(value).1 + 1 - self.significant);
        let last_decimal = self.decimals.map(|decimals| -decimals);
        // These are the powers of ten of the last digit kept. `None` is below any `Some`.
        last_significant
            .max(last_decimal)
            .map_or(0.0, |position| 0.5 * libm::exp10(position.into()))
    }
}

/// A number's significant digits, and the power of ten of the first: (3, −2) for 0.0125.
fn digits_and_exponent(value: f64) -> (i32, i32) {
    // Printing in scientific notation rounds away the noise of the conversion to binary.
    let text = format!("{:.*e}", MOST_DIGITS - 1, value.abs());
    let (digits, exponent) = text.split_once('e').unwrap_or_default();
    let shown = digits
        .trim_end_matches('0')
        .bytes()
        .filter(u8::is_ascii_digit)
        .count();
    (shown as i32, exponent.parse().unwrap_or(0))
}

/// The symmetric part of a matrix, in units that give all entries about the same rounding error.
struct Scaled {
    /// The variables that the matrix touches. The others stay free of curvature.
    variables: Vec<usize>,
    units: Vec<f64>,
    matrix: DMatrix<f64>,
    /// The sum of each row's rounding errors.
    errors: DVector<f64>,
}

impl Scaled {
    /// Returns None if the two triangles differ by more than rounding.
    fn new(given: &Matrix) -> Option<Self> {
        let precision = Precision::of(given);
        let dense = DMatrix::from_row_slice(given.rows(), given.columns(), &given.to_rows());
        let is_touched = |&j: &usize| {
            dense
                .row(j)
                .iter()
                .chain(dense.column(j).iter())
                .any(|&value| value != 0.0)
        };
        let variables: Vec<usize> = (0..given.rows()).filter(is_touched).collect();
        // In these units, the rounding error of every diagonal entry is one.
        let units: Vec<f64> = variables
            .iter()
            .map(|&j| precision.error(dense[(j, j)]).sqrt())
            .collect();
        let (mut matrix, mut errors) = (
            DMatrix::zeros(units.len(), units.len()),
            DVector::zeros(units.len()),
        );
        for (column, &j) in variables.iter().enumerate() {
            for (row, &i) in variables.iter().enumerate() {
                let (entry, mirrored) = (dense[(i, j)], dense[(j, i)]);
                // Zeros are taken to be exact. If each had an error, the errors of a large sparse
                // matrix would add up to excuse a real flaw.
                if entry == 0.0 && mirrored == 0.0 && i != j {
                    continue;
                }
                let (error, unit) = (
                    precision.error(entry.abs().max(mirrored.abs())),
                    units[row] * units[column],
                );
                // Each of the two entries may be off by the error, in opposite directions.
                if SHARE_OF_WORST * (entry - mirrored).abs() > 2.0 * error {
                    return None;
                }
                matrix[(row, column)] = 0.5 * (entry + mirrored) / unit;
                errors[column] += error / unit;
            }
        }
        // A zero on the diagonal may have no error, and so the unit zero. That leaves no repair.
        let is_finite = matrix
            .iter()
            .chain(&errors)
            .all(|value: &f64| value.is_finite());
        (is_finite && !variables.is_empty()).then_some(Self {
            variables,
            units,
            matrix,
            errors,
        })
    }

    /// The matrix with each row's errors added to its diagonal, if that makes it positive definite.
    /// By Gershgorin's theorem it does, if any matrix that rounds to this one is semidefinite.
    fn with_diagonal_raised(&self) -> Option<DMatrix<f64>> {
        let mut raised = self.matrix.clone();
        raised.set_diagonal(&(self.matrix.diagonal() + SHARE_OF_WORST * &self.errors));
        raised.clone().cholesky().map(|_| raised)
    }

    /// The matrix with zero for each negative eigenvalue. That is a projection on the semidefinite
    /// matrices, so it comes no further from the unrounded one. Only the result's lower triangle is
    /// valid.
    fn clipped(&self) -> Option<DMatrix<f64>> {
        let order = self.variables.len();
        let eigen = self
            .matrix
            .clone()
            .try_symmetric_eigen(f64::EPSILON, SWEEPS_PER_EIGENVALUE * order)?;
        let largest = eigen.eigenvalues.max();
        if -eigen.eigenvalues.min() > LARGEST_FLAW * largest {
            return None;
        }
        let mut clipped = self.matrix.clone();
        for (&value, vector) in eigen
            .eigenvalues
            .iter()
            .zip(eigen.eigenvectors.column_iter())
        {
            if value < 0.0 {
                // Adding |value|·v·vᵀ lifts this eigenvalue to zero, and leaves the others alone.
                clipped.syger(-value, &vector, &vector, 1.0);
            }
        }
        // The decomposition has round-off of its own, which must not leave an eigenvalue below
        // zero.
        let margin = EIGEN_ROUND_OFF * order as f64 * f64::EPSILON * largest;
        clipped.set_diagonal(&clipped.diagonal().add_scalar(margin));
        Some(clipped)
    }

    /// The symmetric matrix with this lower triangle, in the units and the size of the given one.
    fn restore(&self, lower: &DMatrix<f64>, order: usize) -> Matrix {
        let mut values = vec![0.0; order * order];
        for (column, &j) in self.variables.iter().enumerate() {
            for (row, &i) in self.variables.iter().enumerate().skip(column) {
                let value = lower[(row, column)] * self.units[row] * self.units[column];
                (values[i * order + j], values[j * order + i]) = (value, value);
            }
        }
        Matrix::from_rows(order, order, &values)
    }
}
