//! Who gets a node's results, which depends on how the node was started.

use std::path::PathBuf;

use qdpj_proto::v1::{Allocation, Outcome};
use tokio::sync::watch;

use super::launcher::Launcher;
use super::outcome;
use crate::engine::{Engine, Fault};
use crate::net::links::Links;
use crate::storage::results::write_result;

pub(crate) enum Recipient {
    /// The launcher that started the node, and will end it.
    Launcher(Box<Launcher>),
    /// The result file of a node that was started by hand. Once the result is `saved`, the node
    /// stays up only because a neighbour's recovery might need it.
    File {
        path: PathBuf,
        saved: Option<Box<Outcome>>,
    },
    /// The operator of a live node that was started by hand, who may read the result at any time.
    Operator(watch::Sender<Allocation>),
}

impl Recipient {
    pub(super) fn launcher(&mut self) -> Option<&mut Launcher> {
        match self {
            Self::Launcher(launcher) => Some(launcher),
            _ => None,
        }
    }

    /// Whether a result can be handed over now. A launcher's call may be broken for a while.
    pub(super) fn is_ready(&mut self) -> bool {
        self.launcher()
            .is_none_or(|launcher| launcher.control.is_attached())
    }

    /// The result that is safe in the file.
    pub(super) fn saved(&self) -> Option<&Outcome> {
        match self {
            Self::File { saved, .. } => saved.as_deref(),
            _ => None,
        }
    }

    /// Shows the operator any solve that the nodes have just confirmed.
    pub(super) fn publish(&self, engine: &mut Engine) {
        if let (Self::Operator(published), Some(allocation)) = (self, engine.poll_allocation()) {
            published.send_replace(allocation);
        }
    }

    /// Hands over the result of a solve that has ended.
    pub(super) fn deliver(&mut self, engine: &mut Engine, links: &Links) -> Result<(), Fault> {
        if let Self::Launcher(launcher) = self
            && let Some(failure) = launcher.failure.clone()
        {
            launcher.control.send_failure(failure);
            return Ok(());
        }
        let outcome = Box::new(outcome(engine, links)?);
        // The log of a live node must not grow with every solve.
        if !engine.is_live() {
            let iterations = outcome.iterations;
            tracing::info!(status = %outcome.status, iterations, "the solve has ended");
        }
        match self {
            Self::Launcher(launcher) => launcher.deliver(outcome, engine),
            Self::File { path, saved } => {
                write_result(path, &outcome).map_err(|error| Fault(error.to_string()))?;
                *saved = Some(outcome);
                // The others may exit once they hear this, so the file must be written first.
                engine.part();
            }
            // The operator has had the result through `publish`.
            Self::Operator(_) => {}
        }
        Ok(())
    }
}
