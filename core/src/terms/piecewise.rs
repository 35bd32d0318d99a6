//! A convex piecewise linear function of one variable.

use crate::matrix::max_norm;

/// A point may lie this far below the largest of the lines, relative to the range of the values.
/// Tables of costs are rounded to a few digits.
const ROUNDING: f64 = 1e-3;

/// The largest of the lines through neighbouring points.
#[derive(Clone, Debug, PartialEq)]
pub struct Piecewise {
    points: Vec<[f64; 2]>,
    /// The (slope, intercept) of each line that is the largest somewhere, by rising slope.
    lines: Vec<(f64, f64)>,
    /// The x at which each line crosses the next.
    kinks: Vec<f64>,
}

/// Why points make no convex function, as the rest of a sentence about them.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum PiecewiseError {
    /// There is no line.
    #[error("needs at least two points [x, y]")]
    TooFewPoints,
    /// A point is not right of the one before it.
    #[error("needs rising x, but point {} does not lie right of point {point}", point + 1)]
    NotRising {
        /// The point's index, from zero.
        point: usize,
    },
    /// A point lies further below the function than rounding explains.
    #[error("is not convex near point {}; the slopes must not fall", point + 1)]
    NotConvex {
        /// The point's index, from zero.
        point: usize,
    },
}

impl Piecewise {
    /// The function through points with rising x. It goes on straight beyond the first and the
    /// last.
    pub fn new(points: Vec<[f64; 2]>) -> Result<Self, PiecewiseError> {
        if points.len() < 2 {
            return Err(PiecewiseError::TooFewPoints);
        }
        if let Some(at) = points.windows(2).position(|pair| pair[1][0] <= pair[0][0]) {
            return Err(PiecewiseError::NotRising { point: at + 1 });
        }
        let (lines, kinks) = upper_envelope(points.windows(2).map(line_through).collect());
        let function = Self {
            points,
            lines,
            kinks,
        };
        // The largest of the lines is convex whatever the points. It passes through all of them
        // only if they are convex too, so the test is how far it passes above each.
        let values = function.points.iter().map(|point| point[1]);
        let range = values.clone().fold(f64::MIN, f64::max) - values.fold(f64::MAX, f64::min);
        match function
            .points
            .iter()
            .position(|&[x, y]| function.value(x) - y > ROUNDING * range)
        {
            Some(point) => Err(PiecewiseError::NotConvex { point }),
            None => Ok(function),
        }
    }

    /// The points that it was made from.
    pub fn points(&self) -> &[[f64; 2]] {
        &self.points
    }

    pub(crate) fn lines(&self) -> &[(f64, f64)] {
        &self.lines
    }

    /// The (slope, intercept) of the piece that holds `x`.
    pub(crate) fn line_at(&self, x: f64) -> (f64, f64) {
        self.lines[self.kinks.partition_point(|&kink| kink < x)]
    }

    pub(crate) fn value(&self, x: f64) -> f64 {
        let (slope, intercept) = self.line_at(x);
        slope * x + intercept
    }

    /// The magnitude of its slope at `x`. At a kink, it is that of the flatter side.
    pub(crate) fn steepness_at(&self, x: f64) -> f64 {
        // At a kink, `line_at` gives the left piece. Elsewhere the two pieces are the same.
        let right = self.lines[self.kinks.partition_point(|&kink| kink <= x)];
        self.line_at(x).0.abs().min(right.0.abs())
    }

    /// The largest magnitude of its slopes.
    pub(crate) fn steepest(&self) -> f64 {
        max_norm(self.lines.iter().map(|line| line.0))
    }

    /// Minimizes the sum of this function and a strongly convex one. `solve(slope)` must minimize
    /// the latter plus a line of that slope. Both return the minimizer and its sensitivity, which
    /// is zero at a kink.
    pub(crate) fn minimize(&self, solve: impl Fn(f64) -> (f64, f64)) -> (f64, f64) {
        // A steeper line moves the minimizer left. So the answer lies in the first piece whose
        // minimizer is not beyond its right end, or at that piece's left end.
        let piece = (0..self.kinks.len())
            .find(|&piece| solve(self.lines[piece].0).0 <= self.kinks[piece])
            .unwrap_or(self.kinks.len());
        let found = solve(self.lines[piece].0);
        match piece.checked_sub(1).map(|before| self.kinks[before]) {
            Some(kink) if found.0 < kink => (kink, 0.0),
            _ => found,
        }
    }
}

/// The (slope, intercept) of the line through two points.
fn line_through(pair: &[[f64; 2]]) -> (f64, f64) {
    let ([x0, y0], [x1, y1]) = (pair[0], pair[1]);
    let slope = (y1 - y0) / (x1 - x0);
    (slope, y0 - slope * x0)
}

/// The lines that are the largest somewhere, by rising slope, and where each gives way to the next.
fn upper_envelope(mut all: Vec<(f64, f64)>) -> (Vec<(f64, f64)>, Vec<f64>) {
    // Of parallel lines, the highest comes first and is kept.
    all.sort_by(|a, b| a.0.total_cmp(&b.0).then(b.1.total_cmp(&a.1)));
    all.dedup_by_key(|line| line.0);
    let (mut lines, mut kinks) = (Vec::<(f64, f64)>::new(), Vec::new());
    for line in all {
        while let Some(&last) = lines.last() {
            let crossing = (last.1 - line.1) / (line.0 - last.0);
            if kinks.last().is_none_or(|&kink| kink < crossing) {
                kinks.push(crossing);
                break;
            }
            // The new line overtakes the last one before that one becomes the largest.
            lines.pop();
            kinks.pop();
        }
        lines.push(line);
    }
    (lines, kinks)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_goes_on_beyond_its_points_and_holds_a_minimizer_at_a_kink() {
        let function = Piecewise::new(vec![[0.0, 0.0], [1.0, 1.0], [2.0, 4.0]]).unwrap();
        assert_eq!(
            [-1.0, 0.5, 3.0].map(|x| function.value(x)),
            [-1.0, 0.5, 7.0]
        );
        // Plus ½(x − center)².
        for (center, expected) in [(1.5, (0.5, 1.0)), (3.0, (1.0, 0.0)), (5.0, (2.0, 1.0))] {
            assert_eq!(function.minimize(|slope| (center - slope, 1.0)), expected);
        }
    }

    #[test]
    fn an_error_names_the_point_at_fault() {
        let doubled = Piecewise::new(vec![[0.0, 0.0], [1.0, 1.0], [1.0, 2.0]]).unwrap_err();
        assert!(
            doubled
                .to_string()
                .contains("point 3 does not lie right of point 2")
        );
        assert_eq!(
            Piecewise::new(vec![[0.0, 0.0]]),
            Err(PiecewiseError::TooFewPoints)
        );
    }
}
