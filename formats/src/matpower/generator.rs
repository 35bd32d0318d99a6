//! A generator's limits and cost.

use qdpj_core::cost::{Piecewise, Terms};
use qdpj_core::matrix::Matrix;

use super::table::Row;
use crate::arrays::is_empty_range;
use crate::text::Result;

// The columns of the generator table and of the cost table, by MATPOWER's names.
const PMAX: usize = 9;
const PMIN: usize = 10;
const MODEL: usize = 1;
const NCOST: usize = 4;
const COST: usize = 5;

// The cost models.
const PW_LINEAR: f64 = 1.0;
const POLYNOMIAL: f64 = 2.0;

/// The terms that a row of the generator table and its row of the cost table give.
pub(super) fn terms(generator: &Row, cost: &Row) -> Result<Terms> {
    let upper = generator.bound(PMAX)?;
    let lower = generator.bound(PMIN)?;
    if is_empty_range(lower, upper) {
        return Err(generator.error(format!(
            "Pmin is {lower} and Pmax is {upper}, so no output fits; correct them"
        )));
    }
    // A count beyond the row's width is capped, and then fails as a missing column.
    let count = (cost.finite(NCOST)? as usize).min(cost.cells.len());
    let terms = match cost.finite(MODEL)? {
        PW_LINEAR => piecewise(cost, count)?,
        POLYNOMIAL => polynomial(cost, count)?,
        other => {
            return Err(cost.error(format!(
                "the cost model is {other}; give 1 for piecewise linear or 2 for polynomial"
            )));
        }
    };
    Ok(Terms {
        lower: vec![lower],
        upper: vec![upper],
        ..terms
    })
}

fn parameters(cost: &Row, count: usize) -> Result<Vec<f64>> {
    (COST..COST + count)
        .map(|column| cost.finite(column))
        .collect()
}

fn piecewise(cost: &Row, points: usize) -> Result<Terms> {
    let mut points = parameters(cost, 2 * points)?.as_chunks().0.to_vec();
    // A generator with a fixed output may repeat its one point. Its cost is then a constant.
    points.dedup();
    if let [[_, constant]] = points[..] {
        return Ok(Terms {
            constant,
            ..Terms::zero(1)
        });
    }
    let piecewise = Piecewise::new(points)
        .map_err(|problem| cost.error(format!("the piecewise cost {problem}")))?;
    Ok(Terms {
        piecewise: Some(piecewise),
        ..Terms::zero(1)
    })
}

fn polynomial(cost: &Row, coefficients: usize) -> Result<Terms> {
    // MATPOWER lists the highest power first.
    let mut rising = parameters(cost, coefficients)?.into_iter().rev();
    // Coefficients that the row lacks are zero. Those beyond the square must be zero too.
    let [constant, linear, square] = std::array::from_fn(|_| rising.next().unwrap_or(0.0));
    if rising.any(|coefficient| coefficient != 0.0) {
        return Err(cost.error(
            "the polynomial has a degree above 2; give a quadratic or a piecewise linear cost",
        ));
    }
    if square < 0.0 {
        return Err(cost.error(format!(
            "the square's coefficient is {square}, so the cost is not convex; give 0 or more"
        )));
    }
    Ok(Terms {
        constant,
        linear: vec![linear],
        // The term is ½ xᵀQx, so Q is twice the coefficient.
        quadratic: (square > 0.0).then(|| Matrix::diagonal(&[2.0 * square])),
        ..Terms::zero(1)
    })
}
