//! An exact sum up an in-tree, and the result down an out-tree: 2(N − 1) messages.
//!
//! Both ends of a link predict each message alike, from the last, and only the difference is sent.

use super::error::AgreementError;
use super::graph_info::{GraphInfo, TreeLinks};
use super::integers::{PLAUSIBLE, differences, floor_div, raise_to};
use super::mailbox::Mailbox;
use super::message::Message;
use super::proposal::{Agreed, Proposal};
use super::protocol::Protocol;
use super::warm::{Predictor, Values};

pub(super) struct Tree {
    nodes: i64,
    links: TreeLinks,
    proposal: Proposal,
    /// The sum of this subtree so far, until it is sent up.
    partial: Option<Values>,
    children_heard: usize,
    from_children: Vec<Predictor>,
    to_parent: Predictor,
    results: Predictor,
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

    /// The subtree's sum, once every child has sent its own.
    fn gather(&mut self, mailbox: &mut Mailbox) -> Result<Option<Values>, AgreementError> {
        let Some(partial) = &mut self.partial else {
            return Ok(None);
        };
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

    fn send_up(&mut self, link: usize, subtotal: Values, mailbox: &mut Mailbox) {
        let predicted = self.to_parent.predict(&self.proposal);
        mailbox.send(link, difference(&subtotal, &predicted));
        self.to_parent.remember(&self.proposal, subtotal);
    }

    /// The root alone has Σq, and divides it by N.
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

    /// The result, once this node has sent its sum up and the answer has come down.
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

    /// All nodes predict the result alike, so its message is passed on as it is.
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

impl Protocol for Tree {
    fn start(&mut self, proposal: Proposal, _: &mut Mailbox) {
        self.partial = Some(Values::of(&proposal));
        self.proposal = proposal;
        self.children_heard = 0;
    }

    fn advance(&mut self, mailbox: &mut Mailbox) -> Result<Option<Agreed>, AgreementError> {
        if let Some(subtotal) = self.gather(mailbox)? {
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

/// Undoes [`difference`], given the same prediction. `None` if the message does not fit it.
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
