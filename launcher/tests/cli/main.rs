//! The `qdpj` program, tested from outside with real processes and sockets.
//!
//! Tests that need more than Rust are ignored, with what they need as the reason.

mod bad_input;
mod baselines;
mod bundles;
mod compose;
mod containers;
mod documents;
mod exporting;
mod faults;
mod installing;
mod keeping;
mod lab;
mod layers;
mod live;
mod methods;
mod newton;
mod pinned_bits;
mod power;
mod printing;
mod programs;
mod public_data;
mod reports;
mod rounded;
mod saving;
mod sharing;
mod solving;
mod stored;
mod support;
mod timing;
mod tutorial;
mod unanswered;
