//! The names of the files in a run folder.

use qdpj_formats::names::file_name;

pub const MANIFEST_FILE: &str = "run.json";
pub const RESULT_FILE: &str = "result.json";
pub const SOLUTION_FILE: &str = "solution.csv";
pub const TRACE_FILE: &str = "trace.csv";
pub const LINKS_FILE: &str = "links.csv";
/// The bus prices and the binding lines of a power system.
pub const POWER_FILES: [&str; 2] = ["prices.csv", "lines.csv"];
/// The folder for the bundles and checkpoints of a run that has not finished.
pub const NODES: &str = "nodes/";

pub fn log_name(node: &str) -> String {
    format!("logs/{}.log", file_name(node))
}

/// The start of the name of every file in a node's bundle.
pub fn bundle_prefix(node: &str) -> String {
    format!("{NODES}{}/", file_name(node))
}
