//! The error of the stable interface.

use qdpj_core::status::Status;

/// Why a node gave no result.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The configuration is wrong, and nothing was started.
    #[error("{0}")]
    Input(String),
    /// The node, a neighbour or a link failed for good.
    #[error("{0}")]
    Failed(String),
}

impl Error {
    pub(crate) fn status(&self) -> Status {
        match self {
            Self::Input(_) => Status::BadInput,
            Self::Failed(_) => Status::Failed,
        }
    }
}
