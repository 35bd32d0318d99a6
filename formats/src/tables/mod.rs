//! The TOML tables that topologies and bundles share.
//!
//! Each module has one table's keys, its reader and its writer:
//!
//! | Module | Table |
//! |---|---|
//! | `coupling` | `[coupling]`, the bounds of the shared rows |
//! | `node_data` | a topology's `[[node]]` and a bundle's `[cost]`: A_i and the terms of f_i |
//! | `solver` | `[solver]`, the method and its settings |
//! | `link` | the latency, jitter and rate of a slow link |
//!
//! A bundle's fingerprint is a hash of what the first three writers produce. If their output
//! changes, existing checkpoints no longer match their bundles.

pub(crate) mod coupling;
pub(crate) mod link;
pub(crate) mod node_data;
pub(crate) mod solver;
