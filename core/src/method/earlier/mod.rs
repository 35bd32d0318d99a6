//! The readers of checkpoints that earlier releases wrote.
//!
//! | Format | The method's part of it |
//! |---|---|
//! | 1 | QDPJ-ADMM in one structure for both forms, with another way of finding its weights |
//! | 2 | QDPJ-ADMM in one structure for both forms |
//! | 3 | that structure or Newton's method, after a tag that says which |
//!
//! bincode stores fields by their order, so the structures here must keep theirs. They name some
//! types of today's methods. Before such a type changes, copy it here.

mod format_1;
mod format_3;

use super::common::LocalProblem;
use super::saved::{Saved, take};
use format_1::Format1;
use format_3::{Admm, Format3};

/// The newest format that is read here.
pub const LAST_FORMAT: u32 = 3;

/// Reads a method's state from the front of `bytes`, or gives `None` if they are damaged.
pub fn read(local: &LocalProblem, format: u32, bytes: &mut &[u8]) -> Option<Saved> {
    let stored = match format {
        1 => Format3::Admm(take::<Format1>(bytes)?.migrate(local)),
        2 => Format3::Admm(take::<Box<Admm>>(bytes)?),
        _ => take(bytes)?,
    };
    Some(stored.migrate(local))
}
