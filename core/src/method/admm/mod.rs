//! What the two forms of QDPJ-ADMM share: the paper's own (`paper`) and the self-tuned (`tuned`).
//!
//! Both take a proximal step, agree on φ_i, and update the multipliers. They differ in their
//! weights, and in the point from which the next step starts. All that surrounds those updates is
//! here. A method describes its last `step`, and a `monitor` does the rest:
//!
//! - `exchange` builds the iteration's message, with the Δ that `precision` chooses;
//! - `infeasible` and `stall` find that a solve cannot converge;
//! - `final_check` confirms that it has converged.

pub mod exchange;
mod final_check;
mod infeasible;
pub mod monitor;
pub mod precision;
pub mod stall;
pub mod step;

pub const TITLE: &str = "QDPJ-ADMM";
