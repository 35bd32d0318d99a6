//! Agreement along two spanning trees (`--consensus tree`). This protocol is not in the paper.
//!
//! The links are one-way, so it takes two trees with a common root: an in-tree of shortest paths to
//! the root, and an out-tree of shortest paths from it.
//! [`Graph::trees`](crate::graph::Graph::trees) builds them. Each node does this:
//!
//! 1. It waits for a partial sum from each of its children in the in-tree, and adds its own q.
//! 2. It sends that sum to its parent. The root instead has Σq, and computes ⌊Σq/N⌋.
//! 3. It waits for the result from its parent in the out-tree, and passes it on to its children.
//!
//! The maxima travel in the same messages, with max in place of +. Each node's q reaches the root
//! along exactly one path, and nothing is rounded before the one division. So the result is exact.
//! An agreement takes 2(N − 1) messages, and at most 2D hops.
//!
//! Both ends of a link predict its next message from its last in the same way, and only the
//! difference is sent.

use super::error::AgreementError;
use super::graph_info::{GraphInfo, TreeLinks};
use super::integers::{PLAUSIBLE, differences, floor_div, raise_to};
use super::mailbox::Mailbox;
use super::message::Message;
use super::prediction::{Predictor, Values};
use super::proposal::{Agreed, Proposal};
use super::protocol::Protocol;

pub(super) struct Tree {
    nodes: i64,
    links: TreeLinks,
    proposal: Proposal,
    /// The sum of this node's subtree so far. It is `None` once it has been sent up.
    partial: Option<Values>,
    children_heard: usize,
    /// The predictions for each child's link. The next two are for the parent's link and the
    /// result.
    from_children: Vec<Predictor>,
    to_parent: Predictor,
    results: Predictor,
}

impl Protocol for Tree {
    fn start(&mut self, proposal: Proposal, _: &mut Mailbox) {
        self.partial = Some(Values::of(&proposal));
        self.proposal = proposal;
        self.children_heard = 0;
    }

    fn advance(&mut self, mailbox: &mut Mailbox) -> Result<Option<Agreed>, AgreementError> {
        if let Some(subtotal) = self.gather(mailbox)? {
            // Only the root has no parent.
            match self.links.sum_to {
                Some(link) => self.send_up(link, subtotal, mailbox),
                None => return self.conclude_at_root(subtotal, mailbox).map(Some),
            }
        }
        self.take_result(mailbox)
    }

    fn rounds(&self) -> u64 {
        self.links.hops as u64
    }
}

impl Tree {
    pub fn new(info: &GraphInfo) -> Self {
        Self {
            nodes: info.nodes as i64,
            links: info.tree.clone(),
            proposal: Proposal::default(),
            partial: None,
            children_heard: 0,
            from_children: vec![Predictor::default(); info.tree.sums_from.len()],
            to_parent: Predictor::default(),
            results: Predictor::default(),
        }
    }

    /// Step 1. Returns the subtree's sum once, when the last child has sent its part.
    fn gather(&mut self, mailbox: &mut Mailbox) -> Result<Option<Values>, AgreementError> {
        let Some(partial) = &mut self.partial else {
            return Ok(None);
        };
        // The children are heard in a fixed order. An early message waits in the mailbox.
        while let Some(&link) = self.links.sums_from.get(self.children_heard) {
            let Some(message) = mailbox.take(link) else {
                return Ok(None);
            };
            let predictor = &mut self.from_children[self.children_heard];
            let values = restore(&message, predictor.predict(&self.proposal))
                .ok_or(AgreementError::misfit(link))?;
            merge(partial, &values);
            predictor.remember(&self.proposal, values);
            self.children_heard += 1;
        }
        Ok(self.partial.take())
    }

    /// Step 2.
    fn send_up(&mut self, link: usize, subtotal: Values, mailbox: &mut Mailbox) {
        let predicted = self.to_parent.predict(&self.proposal);
        mailbox.send(link, difference(&subtotal, &predicted));
        self.to_parent.remember(&self.proposal, subtotal);
    }

    /// Step 2 at the root, which then begins step 3.
    fn conclude_at_root(
        &mut self,
        mut total: Values,
        mailbox: &mut Mailbox,
    ) -> Result<Agreed, AgreementError> {
        for sum in &mut total.sums {
            *sum = floor_div(*sum, self.nodes);
        }
        let message = difference(&total, &self.results.predict(&self.proposal));
        self.send_down(total, &message, mailbox)
    }

    /// Step 3. Returns `None` until this node has sent its sum up and the result has come down.
    fn take_result(&mut self, mailbox: &mut Mailbox) -> Result<Option<Agreed>, AgreementError> {
        let (None, Some(link)) = (&self.partial, self.links.result_from) else {
            return Ok(None);
        };
        let Some(message) = mailbox.take(link) else {
            return Ok(None);
        };
        let result = restore(&message, self.results.predict(&self.proposal))
            .ok_or(AgreementError::misfit(link))?;
        self.send_down(result, &message, mailbox).map(Some)
    }

    /// All nodes have the same prediction of the result, so its message is passed on unchanged.
    fn send_down(
        &mut self,
        result: Values,
        message: &Message,
        mailbox: &mut Mailbox,
    ) -> Result<Agreed, AgreementError> {
        let agreed = result.to_agreed()?;
        for &link in &self.links.results_to {
            mailbox.send(link, message.clone());
        }
        self.results.remember(&self.proposal, result);
        Ok(agreed)
    }
}

/// Adds a child's sums to a node's own, and takes the larger of their maxima.
fn merge(own: &mut Values, child: &Values) {
    for (own, theirs) in own.sums.iter_mut().zip(&child.sums) {
        *own += theirs;
    }
    raise_to(&mut own.maxima, &child.maxima);
}

fn difference(values: &Values, predicted: &Values) -> Message {
    Message::Tree {
        sums: differences(&values.sums, &predicted.sums),
        maxima: differences(&values.maxima, &predicted.maxima),
    }
}

/// Undoes [`difference`]: adds a message to the predicted `values`. Returns `None` if the message
/// has the wrong kind or length, or gives an implausibly large value.
fn restore(message: &Message, mut values: Values) -> Option<Values> {
    let Message::Tree { sums, maxima } = message else {
        return None;
    };
    for (predicted, changes) in [(&mut values.sums, sums), (&mut values.maxima, maxima)] {
        if predicted.len() != changes.len() {
            return None;
        }
        for (value, &change) in predicted.iter_mut().zip(changes.iter()) {
            *value = value
                .checked_add(change)
                .filter(|value| value.unsigned_abs() < PLAUSIBLE)?;
        }
    }
    Some(values)
}
