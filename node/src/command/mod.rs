//! What the `qdpj-node` program can be started as: a node, or an agent that starts nodes.

pub mod agent;
pub mod cli;
