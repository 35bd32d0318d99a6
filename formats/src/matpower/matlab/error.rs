//! Why a statement cannot be applied.

use qdpj_core::limits;

use crate::text::quote;

/// The most numbers in one value.
pub const LARGEST_VALUE: usize = limits::NUMBERS / 5;
/// The most numbers that all of a file's expressions may compute.
pub(super) const MOST_WORK: usize = 2 * limits::NUMBERS;

/// Each message reads as a clause that follows a quote of the statement.
#[derive(Clone, Debug, thiserror::Error)]
pub enum EvalError {
    #[error("{} is not understood", quote(.0))]
    Syntax(String),
    #[error("a bracket is not closed")]
    UnclosedBracket,
    #[error("{} is not a number", quote(.0))]
    NotANumber(String),
    #[error("this row has {found} numbers where those above have {above}")]
    RaggedRow { found: usize, above: usize },
    #[error("the sizes of its operands differ")]
    OperandSizes,
    #[error("its two sides differ in size")]
    AssignmentSizes,
    #[error("a range needs single numbers")]
    RangeOfMatrices,
    #[error("products of matrices are not supported")]
    MatrixProduct,
    #[error("the arguments of `{0}` do not fit")]
    Arguments(String),
    #[error("the index {0} lies outside the table")]
    Index(f64),
    #[error("it changes a variable that is not set")]
    Unset,
    #[error("it is no assignment that can be followed")]
    NoAssignment,
    #[error("only whole rows or columns can be deleted")]
    PartialDeletion,
    #[error("it belongs to no `if`")]
    NoIf,
    #[error("its block has no `end` (`else if` opens one of its own, unlike `elseif`)")]
    NoEnd,
    #[error("it nests deeper than the limit of {} levels", limits::NESTING)]
    TooDeep,
    #[error(
        "the file computes more than the limit of {LARGEST_VALUE} numbers at once, or {MOST_WORK} \
         in all"
    )]
    TooMuchWork,
}

/// An error with its own line, since a statement may span many lines.
pub(super) struct LineError {
    pub line: usize,
    pub reason: EvalError,
}

impl EvalError {
    pub(super) fn in_line(self, line: usize) -> LineError {
        LineError { line, reason: self }
    }
}
