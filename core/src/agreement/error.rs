//! The ways in which an agreement fails.

/// Why agreement cannot go on.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum AgreementError {
    /// A neighbour broke the protocol.
    #[error("{problem}")]
    BadMessage {
        /// The in-link that brought the message.
        link: usize,
        /// What is wrong with it.
        problem: &'static str,
    },
    /// The network is not as the configuration says.
    #[error("{0}")]
    Network(String),
}

impl AgreementError {
    pub(super) fn misfit(link: usize) -> Self {
        Self::BadMessage {
            link,
            problem: "its kind, length or range does not fit this step of the solve",
        }
    }

    pub(super) fn overflow() -> Self {
        Self::Network("the agreed integers left their range: a neighbour sends wrong values".into())
    }
}
