//! The queues between a protocol and the links.

use std::collections::VecDeque;

use super::error::AgreementError;
use super::message::Message;

/// The queues of one node's links. Links are numbered from zero, in and out apart.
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

    /// Takes a message that arrived. No honest neighbour runs more than `max_lag` messages ahead.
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

    /// A message from every in-link, once each has one.
    pub(super) fn take_round(&mut self) -> Option<impl Iterator<Item = (usize, Message)> + '_> {
        let is_complete = self.incoming.iter().all(|queue| !queue.is_empty());
        is_complete.then(|| {
            self.incoming
                .iter_mut()
                .filter_map(VecDeque::pop_front)
                .enumerate()
        })
    }

    pub(super) fn send(&mut self, link: usize, message: Message) {
        self.outgoing.push_back((link, message));
    }
}
