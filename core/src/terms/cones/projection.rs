//! The *excess* of a point, which is the point less its projection on a cone, and its derivative.
//!
//! By Moreau's decomposition there are three cases. A point in the cone has no excess. A point in
//! the polar cone is all excess. Any other point is A·p + B·d with A, B ≥ 0, for a ray p of the
//! cone's surface and the outward normal d there, and its excess is B·d.
//!
//! In the last case, the excess follows a move along d in full, and a move along p not at all. Of a
//! move across both, it follows a share that depends on the curvature of the surface.

use super::Cone;
use crate::matrix::{dot, norm};
use crate::root;

/// Beyond this value of their parameter, the exponential cone's rays no longer change in double
/// precision.
const FARTHEST_RAY: f64 = 1e17;
/// The bound on ln(a/b) in the search of the power cone's projection.
const WIDEST_LOG_RATIO: f64 = 80.0;
/// An entry below this share of its point's length is rounding.
const NEGLIGIBLE: f64 = 1e-17;

/// One entry of a point less its projection. The derivative of all entries is
/// diag(`firmness`) + `outward`·`outward`ᵀ − `along`·`along`ᵀ.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Excess {
    pub amount: f64,
    pub firmness: f64,
    pub outward: f64,
    pub along: f64,
}

impl Excess {
    /// The excess of an entry whose projection stays where it is, however the point moves.
    pub fn held(amount: f64) -> Self {
        Self {
            amount,
            firmness: 1.0,
            ..Self::default()
        }
    }

    /// The excess of an entry that must not be negative.
    fn below_zero(entry: f64) -> Self {
        if entry < 0.0 {
            Self::held(entry)
        } else {
            Self::default()
        }
    }

    /// The excess of one entry of a point that is `distance` beyond the surface, given that entry
    /// of the unit vectors p and d. `across` is the share of a move across both that the projection
    /// follows.
    fn beyond_surface(distance: f64, across: f64, ray: f64, normal: f64) -> Self {
        Self {
            amount: distance * normal,
            firmness: 1.0 - across,
            outward: across.sqrt() * normal,
            along: (1.0 - across).sqrt() * ray,
        }
    }
}

impl Cone {
    /// Writes the excess of each entry of `point`.
    pub(crate) fn project(self, point: &[f64], excess: &mut [Excess]) {
        match (self, point) {
            (Self::Exponential, &[r, s, t]) => excess.copy_from_slice(&exponential([r, s, t])),
            (Self::Power(alpha), &[u, v, z]) => excess.copy_from_slice(&power(alpha, [u, v, z])),
            _ => second_order(point, excess),
        }
    }
}

/// The second-order cone's projection has a closed form.
fn second_order(point: &[f64], excess: &mut [Excess]) {
    let (height, radius) = (point[0], norm(&point[1..]));
    for (index, (excess, &entry)) in excess.iter_mut().zip(point).enumerate() {
        // The three branches are the polar cone, the cone, and all other points.
        *excess = if radius <= -height {
            Excess::held(entry)
        } else if radius <= height {
            Excess::default()
        } else {
            // With u the rest of the point, p = (1, u/‖u‖)/√2 and d = (−1, u/‖u‖)/√2.
            let unit = std::f64::consts::FRAC_1_SQRT_2;
            let (ray, normal) = match index {
                0 => (unit, -unit),
                _ => (unit * entry / radius, unit * entry / radius),
            };
            // The projection's radius is (radius + height)/2, so a sideways move shrinks by this
            // ratio.
            let across = 0.5 * (radius + height) / radius;
            Excess::beyond_surface(unit * (radius - height), across, ray, normal)
        };
    }
}

/// p and d in three dimensions, as unit vectors.
#[derive(Default)]
struct Frame {
    ray: [f64; 3],
    normal: [f64; 3],
}

impl Frame {
    fn new(ray: [f64; 3], normal: [f64; 3]) -> Self {
        let [ray, normal] = [ray, normal].map(|vector| {
            let length = norm(&vector);
            vector.map(|entry| entry / length)
        });
        Self { ray, normal }
    }

    /// p × d.
    fn sideways(&self) -> [f64; 3] {
        let Self { ray, normal } = self;
        [(1, 2), (2, 0), (0, 1)].map(|(i, j)| ray[i] * normal[j] - ray[j] * normal[i])
    }

    fn excess(&self, point: [f64; 3], across: f64) -> [Excess; 3] {
        // B is not negative but for rounding.
        let distance = dot(&point, &self.normal).max(0.0);
        [0, 1, 2].map(|i| Excess::beyond_surface(distance, across, self.ray[i], self.normal[i]))
    }
}

/// The rays are p = (ρ, 1, e^ρ) with the normals d = (1, 1 − ρ, −e^−ρ). The point lies in the plane
/// of p and d for exactly one ρ among those at which A and B are positive (Friberg, 2023). This ρ
/// is Friberg's parameter, and has nothing to do with ADMM's.
fn exponential(point: [f64; 3]) -> [Excess; 3] {
    let [r, s, t] = point;
    // The point is in the cone.
    if s > 0.0 && t > 0.0 && r <= s * libm::log(t / s) {
        return [Excess::default(); 3];
    }
    // The point is in the polar cone.
    if r > 0.0 && t < 0.0 && s <= r * (1.0 + libm::log(-t / r)) {
        return point.map(Excess::held);
    }
    // The projection lies on the cone's flat face, where s = 0.
    if r <= 0.0 && s <= 0.0 {
        return [Excess::default(), Excess::held(s), Excess::below_zero(t)];
    }
    // A is positive above `low`, and B below `high`.
    let low = if r > 0.0 { 1.0 - s / r } else { -FARTHEST_RAY };
    let high = if s > 0.0 { r / s } else { FARTHEST_RAY };
    let bracket = [low, high].map(|end| end.clamp(-FARTHEST_RAY, FARTHEST_RAY));
    let (mut frame, mut across) = (Frame::default(), 0.0);
    let off_plane = |rho: f64| {
        // Both vectors are scaled so that no exponential overflows.
        let decay = libm::exp(-rho.abs());
        let (rising, falling) = if rho < 0.0 {
            (decay, 1.0)
        } else {
            (1.0, decay)
        };
        let ray = [rho * falling, falling, rising];
        let normal = [rising, (1.0 - rho) * rising, -falling];
        frame = Frame::new(ray, normal);
        // These tell how fast A·p and B·d turn with ρ. Their sum is the slope of the root's
        // function.
        let ray_turn = dot(&point, &frame.ray).max(0.0) * falling * norm(&normal) / dot(&ray, &ray);
        let normal_turn =
            dot(&point, &frame.normal).max(0.0) * rising * norm(&ray) / dot(&normal, &normal);
        let turn = ray_turn + normal_turn;
        across = if turn > 0.0 { ray_turn / turn } else { 1.0 };
        // The point is in the plane of p and d where it has no part along p × d.
        (dot(&point, &frame.sideways()), turn)
    };
    let start = if s > 0.0 { high } else { low };
    // The root itself is not needed: its last sample leaves `frame` and `across` at the root.
    root::of_rising(off_plane, bracket, start, NEGLIGIBLE * norm(&point));
    frame.excess(point, across)
}

/// The projection keeps a part a of |z|, and sheds the rest b. Its first two entries follow from
/// a·b in closed form, and must put it on the surface (Hien, 2015). The search is over ln(a/b), so
/// that both parts keep their digits when one is tiny.
fn power(alpha: f64, point: [f64; 3]) -> [Excess; 3] {
    // A projection on a cone scales with the point, so the search works on a point of length one.
    let size = norm(&point);
    let [u, v, z] = point.map(|entry| entry / size);
    let weights = [alpha, 1.0 - alpha];
    let mean = |u: f64, v: f64| libm::exp(weights[0] * libm::log(u) + weights[1] * libm::log(v));
    // The point is in the polar cone.
    if size == 0.0 || (u <= 0.0 && v <= 0.0 && z.abs() <= mean(-u / weights[0], -v / weights[1])) {
        return point.map(Excess::held);
    }
    // The point is in the cone.
    if u >= 0.0 && v >= 0.0 && z.abs() <= mean(u, v) {
        return [Excess::default(); 3];
    }
    // Where z = 0, the cone is the quadrant u, v ≥ 0.
    if z.abs() <= NEGLIGIBLE {
        // The excess is that of the point as given, and not of the scaled one.
        let [u, v, z] = point;
        return [
            Excess::below_zero(u),
            Excess::below_zero(v),
            Excess::held(z),
        ];
    }
    let (mut kept, mut shed, mut bases) = (0.0, 0.0, [0.0; 2]);
    let above_surface = |log_ratio: f64| {
        let ratio = libm::exp(log_ratio);
        shed = z.abs() / (1.0 + ratio);
        kept = shed * ratio;
        // The value is ln a − ln(base_0^α·base_1^(1−α)), which is zero on the surface. The bases
        // are the projection's first two entries.
        let (mut value, mut slope) = (libm::log(kept), shed);
        for (i, entry) in [u, v].into_iter().enumerate() {
            // The positive root of base² − entry·base − lift, in the form that does not cancel.
            let lift = weights[i] * kept * shed;
            let root = (entry * entry + 4.0 * lift).sqrt();
            bases[i] = if entry > 0.0 {
                0.5 * (entry + root)
            } else {
                2.0 * lift / (root - entry)
            };
            value -= weights[i] * libm::log(bases[i]);
            slope -= weights[i] * (shed - kept) * lift / (bases[i] * root);
        }
        (value, slope / z.abs())
    };
    let bracket = [-WIDEST_LOG_RATIO, WIDEST_LOG_RATIO];
    root::of_rising(above_surface, bracket, 0.0, f64::EPSILON);

    // The outward normal is the gradient of |z| − u^α·v^(1−α) at the projection.
    let [first, second] = [0, 1].map(|i| -weights[i] * kept / bases[i]);
    let frame = Frame::new(
        [bases[0], bases[1], kept.copysign(z)],
        [first, second, z.signum()],
    );
    let sideways = frame.sideways();
    let twist = sideways[0] / bases[0] - sideways[1] / bases[1];
    // This measures the surface's curvature across p and d.
    let bend = weights[0] * weights[1] * kept * twist * twist;
    frame.excess(point, 1.0 / (1.0 + shed * bend))
}

#[cfg(test)]
mod tests {
    use rand::rngs::ChaCha8Rng;
    use rand::{RngExt, SeedableRng};

    use super::*;

    const CONES: [Cone; 5] = [
        Cone::SecondOrder(3),
        Cone::Exponential,
        Cone::Power(0.5),
        Cone::Power(0.03),
        Cone::Power(0.8),
    ];

    fn excess_of(cone: Cone, point: [f64; 3]) -> [Excess; 3] {
        let mut excess = [Excess::default(); 3];
        cone.project(&point, &mut excess);
        excess
    }

    /// Whether a point is in the cone by its definition, once each entry has moved by `slack`.
    fn is_inside(cone: Cone, [a, b, c]: [f64; 3], slack: f64) -> bool {
        match cone {
            Cone::SecondOrder(_) => b.hypot(c) <= a + slack,
            Cone::Exponential => [b - slack, b, b + slack]
                .iter()
                .any(|&b| b > 0.0 && b * ((a - slack) / b).exp() <= c + slack),
            Cone::Power(alpha) => {
                c.abs() - slack <= (a + slack).powf(alpha) * (b + slack).powf(1.0 - alpha)
            }
        }
    }

    /// Each cone's polar is a linear image of the cone.
    fn from_polar(cone: Cone, [a, b, c]: [f64; 3]) -> [f64; 3] {
        match cone {
            Cone::SecondOrder(_) => [-a, b, c],
            Cone::Exponential => [b - a, a, -c],
            Cone::Power(alpha) => [-a / alpha, -b / (1.0 - alpha), c],
        }
    }

    #[test]
    fn a_point_of_any_shape_is_parted_as_moreau_says() {
        let mut rng = ChaCha8Rng::seed_from_u64(0);
        for cone in CONES {
            for round in 0..40_000 {
                let decades = [0.5, 3.0, 12.0, 40.0][round % 4];
                let point: [f64; 3] = std::array::from_fn(|_| {
                    let sign = [0.0, 1.0, 1.0, 1.0, -1.0, -1.0][rng.random_range(0..6)];
                    sign * libm::exp10(rng.random_range(-decades..decades))
                });
                let polar = excess_of(cone, point).map(|entry| entry.amount);
                let kept = [0, 1, 2].map(|i| point[i] - polar[i]);
                let slack = 1e-13 * norm(&point) + f64::MIN_POSITIVE;
                assert!(
                    is_inside(cone, kept, slack)
                        && is_inside(cone, from_polar(cone, polar), slack)
                        && dot(&kept, &polar).abs() <= slack * norm(&point),
                    "{cone:?} parts {point:?} into {kept:?} and {polar:?}"
                );
            }
        }
    }

    #[test]
    fn the_derivative_is_that_of_differences() {
        let mut rng = ChaCha8Rng::seed_from_u64(1);
        for cone in CONES {
            for _ in 0..2000 {
                let point: [f64; 3] = std::array::from_fn(|_| rng.random_range(-2.0..2.0));
                let (at, j) = (excess_of(cone, point), rng.random_range(0..3));
                let [below, above] = [-1e-7, 1e-7].map(|step| {
                    let mut moved = point;
                    moved[j] += step;
                    excess_of(cone, moved)
                });
                for i in 0..3 {
                    let diagonal = if i == j { at[i].firmness } else { 0.0 };
                    let given =
                        diagonal + at[i].outward * at[j].outward - at[i].along * at[j].along;
                    let measured = (above[i].amount - below[i].amount) / 2e-7;
                    assert!((given - measured).abs() < 1e-5, "{cone:?} at {point:?}");
                }
            }
        }
    }
}
