//! Whether a node works for a launcher or for itself.

use std::path::PathBuf;

use qdpj_proto::v1::{Allocation, Outcome};
use tokio::sync::watch;
use tokio::time::Instant;

use super::Follower;

/// Who gets the node's result.
pub(crate) enum Recipient {
    /// A launcher, which also ends the node.
    Launcher {
        /// If it has asked for the outcome as it stands: by when, checkpoint or not.
        outcome_due: Option<Instant>,
        /// Whether it has given the word to start.
        has_begun: bool,
        /// If the node is live.
        follower: Option<Box<Follower>>,
    },
    /// This file. Once a result is safe there, the node stays only for its neighbours' sake.
    File {
        path: PathBuf,
        saved: Option<Box<Outcome>>,
    },
    /// The owner of a live node, who may ask for it at any time.
    Operator(watch::Sender<Allocation>),
}

impl Recipient {
    /// A launcher that has yet to call.
    pub fn launcher(follower: Option<Follower>) -> Self {
        Self::Launcher {
            outcome_due: None,
            has_begun: false,
            follower: follower.map(Box::new),
        }
    }

    pub fn is_launcher(&self) -> bool {
        matches!(self, Self::Launcher { .. })
    }

    pub fn has_begun(&self) -> bool {
        match self {
            Self::Launcher { has_begun, .. } => *has_begun,
            Self::File { .. } | Self::Operator(_) => true,
        }
    }

    pub fn follower(&mut self) -> Option<&mut Follower> {
        match self {
            Self::Launcher { follower, .. } => follower.as_deref_mut(),
            _ => None,
        }
    }

    /// The result that is safe in the file.
    pub fn saved(&self) -> Option<&Outcome> {
        match self {
            Self::Launcher { .. } | Self::Operator(_) => None,
            Self::File { saved, .. } => saved.as_deref(),
        }
    }
}
