//! The sizes beyond which input is refused. docs/reference/limits.md lists them.

/// Nodes in one solve.
pub const NODES: usize = 100_000;
/// One-way links in one graph.
pub const LINKS: usize = 5_000_000;
/// Shared rows in one problem, and local rows at one node.
pub const ROWS: usize = 1_000_000;
/// Variables at one node.
pub const VARIABLES: usize = 1_000_000;
/// Variables at a node whose quadratic term is not diagonal.
pub const DENSE_VARIABLES: usize = 4_000;
/// Stored numbers in one problem, and so in any one matrix.
pub const NUMBERS: usize = 50_000_000;
/// Multiplications that form CᵀC, summed over all least squares of a problem. That is as many as
/// one full, square C of the largest size takes.
pub const HESSIAN_PRODUCTS: u64 = (DENSE_VARIABLES as u64).pow(3);
/// Bytes in one matrix or case file.
pub const FILE_BYTES: u64 = 256 << 20;
/// Bytes in one TOML or graph file, whose parsed form is many times larger.
pub const DOCUMENT_BYTES: u64 = 16 << 20;
/// Bytes in one binary file that qdpj stores, such as a checkpoint. A damaged length in such a file
/// therefore cannot fill the memory.
pub const STORED_BYTES: usize = 1 << 30;
/// Levels of brackets or elements in an input file.
pub const NESTING: usize = 64;
/// Bytes in one message between nodes.
pub const MESSAGE_BYTES: usize = 64 << 20;
/// The magnitude of an integer put to agreement.
pub const INTEGER: i64 = 1 << 62;
/// The magnitude of a finite number in a problem. Its square, scaled, must fit an `f64`.
pub const MAGNITUDE: f64 = 1e60;
/// Rows in a Hessian of Newton's method.
const HESSIAN_ROWS: usize = 1000;

/// The most rows in a Hessian of Newton's method among this many nodes. With more rows, the method
/// takes quasi-Newton steps.
pub fn hessian_rows(nodes: usize) -> usize {
    // Each node holds a triangle of about rows²/2 numbers, and all together must keep to `NUMBERS`.
    HESSIAN_ROWS.min((2 * NUMBERS / nodes.max(1)).isqrt())
}
