//! H = Σ A_i J_i A_iᵀ on the working rows, where −J_i is the derivative of node i's answer x_i in
//! the prices that its variables see.
//!
//! H travels as its lower triangle, row after row. Entry (k, l) is divided by √(d_k d_l), where d
//! is the rows' sensitivity. Then no entry is much above one, and one unit serves them all.
//!
//! Built-in costs give J_i from the factors of their last step. A user's cost may give it through
//! `Cost::prox_derivative`, and is otherwise differenced.

use super::working::Working;
use crate::cost::LastStep;
use crate::matrix::{Matrix, max_norm};
use crate::method::common::encoding::{exponent, nearest, power_of_two, unbiased};
use crate::method::common::{LocalProblem, SolveError};

/// The rounding errors of all entries together stay below this share of the damping, which hides
/// them.
const NOISE_IN_DAMPING: f64 = 0.1;

/// The number of entries in the lower triangle of so many rows.
pub fn entries(rows: usize) -> usize {
    rows * (rows + 1) / 2
}

/// The quantization step of the entries. The norm of a matrix of random errors grows with the
/// square root of its order.
fn unit(working: &Working) -> f64 {
    let rows = working.rows.len() as f64;
    power_of_two(exponent(NOISE_IN_DAMPING * working.damping / rows.sqrt()))
}

/// This node's part of H, as integers. A finite difference may move each center as far as `probes`
/// say.
pub fn own_part(
    local: &mut LocalProblem,
    working: &Working,
    last: &LastStep,
    probes: &[f64],
) -> Result<Vec<i64>, SolveError> {
    let scales: Vec<f64> = working
        .rows
        .iter()
        .map(|&row| working.sensitivity[row].sqrt())
        .collect();
    let rows = local
        .a
        .select_rows(&working.rows)
        .map(|k, _, entry| entry / scales[k]);
    // Row k of the responses is J_i times row k of the scaled A_i.
    let responses = match local.cost.responses(last, &rows) {
        Some(responses) => responses,
        None => black_box_responses(local, last, &rows, probes)?,
    };
    let columns = rows.transposed();
    let factor = local.nodes as f64 / unit(working);
    let mut integers = Vec::with_capacity(entries(rows.rows()));
    let mut products = Vec::new();
    for k in 0..rows.rows() {
        // A node touches few rows in many problems, and the others are filled with zeros at once.
        if responses.row(k).len() == 0 {
            integers.resize(entries(k + 1), 0);
            continue;
        }
        products.clear();
        products.resize(k + 1, 0.0);
        for (j, response) in responses.row(k) {
            for (other, entry) in columns.row(j).take_while(|&(other, _)| other <= k) {
                products[other] += response * entry;
            }
        }
        integers.extend(products.iter().map(|product| nearest(product * factor)));
    }
    Ok(integers)
}

/// J_i times each of the `rows`, for a cost that shows only its steps.
fn black_box_responses(
    local: &mut LocalProblem,
    last: &LastStep,
    rows: &Matrix,
    probes: &[f64],
) -> Result<Matrix, SolveError> {
    // With fewer variables than rows, it takes fewer steps to find all of J_i and then multiply.
    if rows.columns() < rows.rows() {
        let derivative =
            black_box_responses(local, last, &Matrix::identity(rows.columns()), probes)?;
        let combined = rows.map_dense_rows(|entry, response| {
            response.copy_from_slice(&derivative.transposed_times(entry));
            true
        });
        return Ok(combined.unwrap_or(derivative));
    }
    // A fall of the prices by p has the same effect as a move of the center by T⁻¹p.
    let directions = rows.map(|_, j, entry| entry / last.step.weight(j));
    let cost = &mut local.cost;
    let given = directions.map_dense_rows(|direction, change| {
        cost.prox_derivative(last.x, last.step, direction, change)
    });
    if let Some(responses) = given {
        return Ok(responses);
    }
    // The cost gives no derivative, so each row takes one more step and a forward difference.
    let mut responses = Matrix::with_columns(rows.columns());
    for row in 0..directions.rows() {
        let longest = max_norm(directions.row(row).map(|(j, entry)| entry / probes[j]));
        if longest == 0.0 {
            responses.push_row([]);
            continue;
        }
        let length = longest.recip();
        let mut center = last.center.to_vec();
        for (j, entry) in directions.row(row) {
            center[j] += length * entry;
        }
        let mut x = last.x.to_vec();
        cost.prox_from(&center, last.step, &mut x, &mut last.multipliers.to_vec())?;
        responses.push_row(
            x.iter()
                .zip(last.x)
                .map(|(new, old)| (new - old) / length)
                .enumerate(),
        );
    }
    Ok(responses)
}

/// The agreed Hessian.
pub struct Hessian {
    rows: Vec<usize>,
    /// √d of each row, as it was when the entries were sent.
    scales: Vec<f64>,
    entries: Vec<f64>,
}

impl Hessian {
    pub fn new(working: &Working, means: &[i64], nodes: usize) -> Self {
        let unit = unit(working);
        Self {
            rows: working.rows.clone(),
            scales: working
                .rows
                .iter()
                .map(|&row| working.sensitivity[row].sqrt())
                .collect(),
            entries: means
                .iter()
                .map(|&mean| unbiased(mean, nodes) * unit)
                .collect(),
        }
    }

    /// The shared rows that it covers, in rising order.
    pub fn rows(&self) -> &[usize] {
        &self.rows
    }

    /// The lower triangle in units of the present sensitivity, with the damping on its diagonal.
    pub fn damped(&self, working: &Working) -> Vec<f64> {
        // The trial that sent the entries may also have agreed on new sensitivities.
        let factors: Vec<f64> = (self.rows.iter().zip(&self.scales))
            .map(|(&row, scale)| scale / working.sensitivity[row].sqrt())
            .collect();
        let mut damped = self.entries.clone();
        for (k, factor) in factors.iter().enumerate() {
            let row = &mut damped[entries(k)..][..=k];
            for (entry, other) in row.iter_mut().zip(&factors) {
                *entry *= factor * other;
            }
            row[k] += working.damping;
        }
        damped
    }
}
