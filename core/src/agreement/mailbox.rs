//! The queues between a protocol and the links.

use std::collections::VecDeque;

use super::error::AgreementError;
use super::message::Message;

/// The message queues of one node. Its in-links are numbered from zero, and so are its out-links.
#[derive(Debug)]
pub struct Mailbox {
    incoming: Vec<VecDeque<Message>>,
    out_links: usize,
    outgoing: VecDeque<(usize, Message)>,
}

impl Mailbox {
    /// Empty queues.
    pub fn new(in_links: usize, out_links: usize) -> Self {
        Self {
            incoming: vec![VecDeque::new(); in_links],
            out_links,
            outgoing: VecDeque::new(),
        }
    }

    /// Queues a message that has arrived. Lock-step keeps an honest neighbour within `max_lag`
    /// messages of this node, so more are an error. That bounds the queue's memory.
    pub fn handle_message(
        &mut self,
        link: usize,
        message: Message,
        max_lag: usize,
    ) -> Result<(), AgreementError> {
        if self.incoming[link].len() >= max_lag {
            return Err(AgreementError::BadMessage {
                link,
                problem: "it runs further ahead than the protocol allows",
            });
        }
        self.incoming[link].push_back(message);
        Ok(())
    }

    /// The next message to send, with its out-link.
    pub fn poll_transmit(&mut self) -> Option<(usize, Message)> {
        self.outgoing.pop_front()
    }

    pub(super) fn in_links(&self) -> usize {
        self.incoming.len()
    }

    pub(super) fn out_links(&self) -> usize {
        self.out_links
    }

    /// The next message of one in-link.
    pub(super) fn take(&mut self, link: usize) -> Option<Message> {
        self.incoming[link].pop_front()
    }

    /// Once every in-link has a message, hands one from each to `receive`, and returns `true`. This
    /// is what keeps the nodes in lock-step. `receive` rejects a message by returning `None`.
    pub(super) fn receive_round(
        &mut self,
        mut receive: impl FnMut(usize, Message) -> Option<()>,
    ) -> Result<bool, AgreementError> {
        if self.incoming.iter().any(VecDeque::is_empty) {
            return Ok(false);
        }
        let round = self.incoming.iter_mut().filter_map(VecDeque::pop_front);
        for (link, message) in round.enumerate() {
            receive(link, message).ok_or(AgreementError::misfit(link))?;
        }
        Ok(true)
    }

    pub(super) fn send(&mut self, link: usize, message: Message) {
        self.outgoing.push_back((link, message));
    }
}
