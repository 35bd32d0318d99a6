//! How a solve ends: the word for it in every file, and the program's exit status.

use std::fmt;

use serde::{Deserialize, Serialize};

/// How a solve ended. Checkpoints store a variant by its index, so new ones go last.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Status {
    /// The residuals are within the tolerance.
    Converged,
    /// A fixed Δ allows no better.
    ResolutionLimit,
    /// The requested number of iterations is done.
    IterationsDone,
    /// The iteration limit was reached before any other end.
    IterationLimit,
    /// No point satisfies the rows.
    Infeasible,
    /// The cost falls without end.
    Unbounded,
    /// A node or link was lost for good, or a local step failed.
    Failed,
    /// The user stopped the solve.
    Interrupted,
    /// The input was wrong, and nothing was started.
    BadInput,
}

impl Status {
    const ALL: [Self; 9] = [
        Self::Converged,
        Self::ResolutionLimit,
        Self::IterationsDone,
        Self::IterationLimit,
        Self::Infeasible,
        Self::Unbounded,
        Self::Failed,
        Self::Interrupted,
        Self::BadInput,
    ];

    /// The word for this status in result.json.
    pub fn name(self) -> &'static str {
        match self {
            Self::Converged => "converged",
            Self::ResolutionLimit => "resolution_limit",
            Self::IterationsDone => "iterations_done",
            Self::IterationLimit => "iteration_limit",
            Self::Infeasible => "infeasible",
            Self::Unbounded => "unbounded",
            Self::Failed => "failed",
            Self::Interrupted => "interrupted",
            Self::BadInput => "bad_input",
        }
    }

    /// The status of this name. A solve that has not ended has none.
    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|status| status.name() == name)
    }

    /// The program's exit status after a solve that ends in this way.
    pub const fn exit_status(self) -> u8 {
        match self {
            Self::Converged | Self::ResolutionLimit | Self::IterationsDone => 0,
            Self::BadInput => 2,
            Self::IterationLimit | Self::Infeasible | Self::Unbounded => 3,
            Self::Failed => 4,
            // Shells report SIGINT as 128 + 2.
            Self::Interrupted => 130,
        }
    }
}

impl fmt::Display for Status {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(self.name())
    }
}

#[cfg(test)]
mod tests {
    use serde::de::IntoDeserializer;
    use serde::de::value::{Error, StrDeserializer};

    use super::*;

    #[test]
    fn every_name_reads_back_as_its_status() {
        for status in Status::ALL {
            let stored: StrDeserializer<Error> = status.name().into_deserializer();
            assert_eq!(Status::deserialize(stored), Ok(status));
            assert_eq!(Status::named(status.name()), Some(status));
        }
        assert_eq!(Status::named(""), None);
    }
}
