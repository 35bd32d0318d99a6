//! What the engine asks of a protocol.

use super::error::AgreementError;
use super::mailbox::Mailbox;
use super::proposal::{Agreed, Proposal};

/// One node's side of an agreement protocol.
pub trait Protocol: Send {
    /// Begins an agreement, and puts any first messages into the mailbox.
    fn start(&mut self, proposal: Proposal, mailbox: &mut Mailbox);

    /// Goes as far as the messages in the mailbox allow. Returns the result as soon as it is known.
    /// The next call must then be to `start`.
    fn advance(&mut self, mailbox: &mut Mailbox) -> Result<Option<Agreed>, AgreementError>;

    /// The rounds, or hops along the trees, that the last agreement took.
    fn rounds(&self) -> u64;

    /// The number of pieces and the mass that the node holds or has just sent. Tests check that
    /// their totals over all nodes never change.
    #[cfg(test)]
    fn holdings(&self) -> (u64, Vec<i128>) {
        (0, Vec::new())
    }
}
