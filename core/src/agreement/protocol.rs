//! What the engine asks of a protocol.

use super::error::AgreementError;
use super::mailbox::Mailbox;
use super::proposal::{Agreed, Proposal};

/// One node's side of an agreement protocol.
pub trait Protocol: Send {
    /// Begins an agreement.
    fn start(&mut self, proposal: Proposal, mailbox: &mut Mailbox);

    /// Goes as far as the mailbox allows. Gives the result once, when it is known.
    fn advance(&mut self, mailbox: &mut Mailbox) -> Result<Option<Agreed>, AgreementError>;

    /// The rounds, or hops along the trees, that the last agreement took.
    fn rounds(&self) -> u64;

    /// The pieces and the mass that the node holds or has just sent.
    #[cfg(test)]
    fn holdings(&self) -> (u64, Vec<i128>) {
        (0, Vec::new())
    }
}
