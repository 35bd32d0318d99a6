//! The methods by which the nodes solve
//!
//! ```text
//! minimize Σ f_i(x_i)   subject to   lower ≤ Σ A_i x_i ≤ upper.
//! ```
//!
//! Nodes exchange nothing but *agreements*. In one agreement every node contributes a vector of
//! integers, and all learn the mean of some entries and the maximum of the others. A method is
//! therefore a state machine without I/O, which each node drives through its [`Solver`]:
//!
//! ```
//! use qdpj_core::agreement::Agreed;
//! use qdpj_core::cost::Terms;
//! use qdpj_core::matrix::Matrix;
//! use qdpj_core::method::{LocalProblem, Settings, Solver};
//! use qdpj_core::problem::Coupling;
//!
//! // Two generators with the costs ½·x² and ½·3x² meet a demand of 100.
//! let mut nodes = [1.0, 3.0].map(|curvature| {
//!     let quadratic = Some(Matrix::diagonal(&[curvature]));
//!     let cost = Terms { quadratic, ..Terms::zero(1) }.into_cost();
//!     let (a, demand) = (Matrix::identity(1), Coupling::equals(vec![100.0]));
//!     Solver::new(LocalProblem::new(a, cost, demand, 2, Settings::default(), None))
//! });
//!
//! // Each node does its local work and proposes integers, until the solve has ended.
//! while let [Some(first), Some(second)] = [nodes[0].propose()?, nodes[1].propose()?] {
//!     // On a network, a protocol of the module `agreement` computes this result.
//!     let agreed = Agreed::of(&[first, second]);
//!     for node in &mut nodes {
//!         node.absorb(&agreed);
//!     }
//! }
//!
//! // At the optimum, both have the marginal cost 75.
//! assert!((nodes[0].iterate().x[0] - 75.0).abs() < 1e-3);
//! assert!((nodes[1].iterate().multipliers[0] + 75.0).abs() < 1e-3);
//! # Ok::<(), qdpj_core::method::SolveError>(())
//! ```
//!
//! | Folder | Content |
//! |---|---|
//! | `paper` | the paper's Algorithm 1, for a fixed ρ. Start reading here |
//! | `tuned` | the self-tuned QDPJ-ADMM, which is the default |
//! | `newton` | Newton's method on the multipliers |
//! | `admm` | what `paper` and `tuned` share: an iteration's message, and the ways to end |
//! | `common` | what all three share: the local problem, quantizers, sizes and the stopping test |
//! | `earlier` | the readers of older checkpoints |
//!
//! All nodes must take the same decisions, though no one tells them to. So whatever steers a solve
//! is computed from agreed integers with + − × ÷ √ alone, which give the same bits on every CPU.

mod admm;
mod common;
mod earlier;
mod handover;
mod interface;
mod newton;
mod paper;
mod saved;
mod settings;
mod solver;
#[cfg(test)]
mod tests;
mod tuned;

use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

pub use common::{CommonStart, LocalProblem, OwnStart, SolveError, WarmStart};
use handover::Handover;
pub use interface::{Iterate, Record};
use newton::Newton;
use paper::Paper;
pub use saved::Saved;
use saved::StorableMethod;
pub use settings::{OutOfRange, Settings};
pub use solver::Solver;
use tuned::SelfTuned;

/// Nodes whose methods are of different revisions would steer apart, so they refuse each other.
pub const REVISION: u32 = 3;

/// Every method that users can choose. The first is the default. The command line and the file
/// readers follow this list, and tests hold the schema and the Python package to it.
pub const METHODS: [Algorithm; 2] = [
    Algorithm {
        name: "qdpj",
        title: admm::TITLE,
        summary: "the paper's method, which tunes itself unless --rho is given",
        takes_rho_and_delta: true,
        start: |local| match local.settings.rho {
            Some(rho) => Box::new(Paper::new(local, rho)),
            None => Box::new(SelfTuned::new(local)),
        },
    },
    Algorithm {
        name: "newton",
        title: newton::TITLE,
        summary: "far fewer agreements, each of more bytes",
        takes_rho_and_delta: false,
        start: |local| Box::new(Handover::<Newton, SelfTuned>::new(local)),
    },
];

/// An entry of [`METHODS`]. Files store it by its name.
#[derive(Clone, Copy, Debug)]
pub struct Algorithm {
    /// What users give as `--method`.
    pub name: &'static str,
    /// What a sentence calls it.
    pub title: &'static str,
    /// What `--help` says of it.
    pub summary: &'static str,
    /// Whether users may fix ρ and Δ.
    takes_rho_and_delta: bool,
    start: fn(&LocalProblem) -> Box<dyn StorableMethod>,
}

impl Algorithm {
    /// The method of this name.
    pub fn named(name: &str) -> Option<Self> {
        METHODS.into_iter().find(|method| method.name == name)
    }
}

impl Default for Algorithm {
    fn default() -> Self {
        METHODS[0]
    }
}

impl PartialEq for Algorithm {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

impl Serialize for Algorithm {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.name)
    }
}

impl<'de> Deserialize<'de> for Algorithm {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let name = String::deserialize(deserializer)?;
        Self::named(&name).ok_or_else(|| {
            D::Error::custom(format!(
                "the method `{name}` is unknown to this qdpj; upgrade qdpj"
            ))
        })
    }
}
