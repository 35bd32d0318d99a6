//! H = Σ A_i J_i A_iᵀ on the working rows, where J_i is the derivative of node i's step.
//!
//! It travels as its lower triangle, row after row, in units of the rows' sensitivity. So no entry is
//! above one, and all need the same number of bits.

use super::working::Working;
use crate::cost::LastStep;
use crate::matrix::Matrix;
use crate::method::common::encoding::{exponent, largest, nearest, power_of_two, unbiased};
use crate::method::common::error::SolveError;
use crate::method::common::local::LocalProblem;

/// The rounding errors of all entries together stay below this share of the damping, which hides
/// them.
const NOISE_IN_DAMPING: f64 = 0.1;

pub fn entries(rows: usize) -> usize {
    rows * (rows + 1) / 2
}

fn unit(working: &Working) -> f64 {
    let rows = working.rows.len() as f64;
    power_of_two(exponent(NOISE_IN_DAMPING * working.damping / rows.sqrt()))
}

/// This node's integers. A difference may move each center as far as `probes` say.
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
    let pulls = local
        .a
        .select_rows(&working.rows)
        .map(|place, _, entry| entry / scales[place]);
    let responses = match local.cost.responses(last, &pulls) {
        Some(responses) => responses,
        None => black_box_responses(local, last, &pulls, probes)?,
    };
    let columns = pulls.transposed();
    let factor = local.nodes as f64 / unit(working);
    let mut integers = Vec::with_capacity(entries(pulls.rows()));
    let mut products = Vec::new();
    for place in 0..pulls.rows() {
        if responses.row(place).len() == 0 {
            integers.resize(entries(place + 1), 0);
            continue;
        }
        products.clear();
        products.resize(place + 1, 0.0);
        for (j, response) in responses.row(place) {
            for (other, entry) in columns.row(j).take_while(|&(other, _)| other <= place) {
                products[other] += response * entry;
            }
        }
        integers.extend(products.iter().map(|product| nearest(product * factor)));
    }
    Ok(integers)
}

/// The responses of a cost that shows only its steps. Where it has fewer variables than there are
/// pulls, it is asked about each variable instead.
fn black_box_responses(
    local: &mut LocalProblem,
    last: &LastStep,
    pulls: &Matrix,
    probes: &[f64],
) -> Result<Matrix, SolveError> {
    if pulls.columns() < pulls.rows() {
        let derivative =
            black_box_responses(local, last, &Matrix::identity(pulls.columns()), probes)?;
        let combined = pulls.map_dense_rows(|pull, response| {
            response.copy_from_slice(&derivative.transposed_times(pull));
            true
        });
        return Ok(combined.unwrap_or(derivative));
    }
    let directions = pulls.map(|_, j, pull| pull / last.step.weight(j));
    let cost = &mut local.cost;
    let given = directions.map_dense_rows(|direction, change| {
        cost.prox_derivative(last.x, last.step, direction, change)
    });
    if let Some(responses) = given {
        return Ok(responses);
    }
    let mut responses = Matrix::with_columns(pulls.columns());
    for row in 0..directions.rows() {
        let longest = largest(directions.row(row).map(|(j, entry)| entry / probes[j]));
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
    /// √d of each, as it was when the entries were sent.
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

    /// Its rows, rising.
    pub fn rows(&self) -> &[usize] {
        &self.rows
    }

    /// The lower triangle in units of the present sensitivity, with the damping on its diagonal.
    pub fn damped(&self, working: &Working) -> Vec<f64> {
        let factors: Vec<f64> = (self.rows.iter().zip(&self.scales))
            .map(|(&row, scale)| scale / working.sensitivity[row].sqrt())
            .collect();
        let mut damped = self.entries.clone();
        for (place, factor) in factors.iter().enumerate() {
            let row = &mut damped[entries(place)..][..=place];
            for (entry, other) in row.iter_mut().zip(&factors) {
                *entry *= factor * other;
            }
            row[place] += working.damping;
        }
        damped
    }
}
