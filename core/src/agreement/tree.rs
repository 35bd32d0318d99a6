//! An exact sum up an in-tree, and the result down an out-tree: 2(N − 1) messages.

use std::sync::Arc;

use super::warm::{Predictor, Values};
use super::{
    Agreed, AgreementError, Mailbox, Message, PLAUSIBLE, Place, Proposal, Protocol, floor_div,
    narrow,
};
use crate::graph::{Graph, Trees};

/// A node's links in the two trees, by their numbers at that node.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct TreePlace {
    /// The in-links that bring partial sums.
    pub sums_from: Vec<usize>,
    /// The out-link for this node's partial sum; `None` at the root.
    pub sum_to: Option<usize>,
    /// The in-link that brings the result; `None` at the root.
    pub result_from: Option<usize>,
    /// The out-links that take the result on.
    pub results_to: Vec<usize>,
    /// The depths of the two trees, added.
    pub hops: usize,
}

impl TreePlace {
    /// The places of all nodes, where each numbers its links as the graph orders them.
    pub fn all(graph: &Graph) -> Vec<Self> {
        let Trees {
            sum_to,
            result_from,
            hops,
        } = graph.trees();
        let links = |neighbours: &[usize], is_used: &dyn Fn(usize) -> bool| -> Vec<usize> {
            (0..neighbours.len())
                .filter(|&link| is_used(neighbours[link]))
                .collect()
        };
        let place = |node: usize| Self {
            sums_from: links(graph.incoming(node), &|other| sum_to[other] == node),
            sum_to: links(graph.outgoing(node), &|other| sum_to[node] == other).pop(),
            result_from: links(graph.incoming(node), &|other| result_from[node] == other).pop(),
            results_to: links(graph.outgoing(node), &|other| result_from[other] == node),
            hops,
        };
        (0..graph.nodes()).map(place).collect()
    }

    /// Whether either tree uses this in-link.
    pub fn uses_in_link(&self, link: usize) -> bool {
        self.result_from == Some(link) || self.sums_from.contains(&link)
    }

    /// Whether either tree uses this out-link.
    pub fn uses_out_link(&self, link: usize) -> bool {
        self.sum_to == Some(link) || self.results_to.contains(&link)
    }
}

pub(super) struct Tree {
    nodes: i64,
    place: TreePlace,
    proposal: Proposal,
    /// The sum of this subtree so far, until it is sent up.
    partial: Option<Values>,
    children_heard: usize,
    from_children: Vec<Predictor>,
    to_parent: Predictor,
    results: Predictor,
}

impl Tree {
    pub fn new(place: &Place) -> Self {
        Self {
            nodes: place.nodes as i64,
            place: place.tree.clone(),
            proposal: Proposal::default(),
            partial: None,
            children_heard: 0,
            from_children: vec![Predictor::default(); place.tree.sums_from.len()],
            to_parent: Predictor::default(),
            results: Predictor::default(),
        }
    }

    /// The subtree's sum, once every child has sent its own.
    fn gather(&mut self, mailbox: &mut Mailbox) -> Result<Option<Values>, AgreementError> {
        while let (Some(partial), Some(&link)) = (
            &mut self.partial,
            self.place.sums_from.get(self.children_heard),
        ) {
            let Some(message) = mailbox.incoming[link].pop_front() else {
                return Ok(None);
            };
            let predictor = &mut self.from_children[self.children_heard];
            let values = restore(&message, predictor.predict(&self.proposal))
                .ok_or(AgreementError::misfit(link))?;
            partial
                .sums
                .iter_mut()
                .zip(&values.sums)
                .for_each(|(own, theirs)| *own += theirs);
            partial
                .maxima
                .iter_mut()
                .zip(&values.maxima)
                .for_each(|(own, &theirs)| *own = theirs.max(*own));
            predictor.remember(&self.proposal, values);
            self.children_heard += 1;
        }
        Ok(self.partial.take())
    }

    fn conclude(
        &mut self,
        result: Values,
        message: &Message,
        mailbox: &mut Mailbox,
    ) -> Result<Option<Agreed>, AgreementError> {
        let agreed = Agreed {
            means: narrow(result.sums.iter().copied())?,
            maxima: narrow(result.maxima.iter().copied())?,
        };
        self.place
            .results_to
            .iter()
            .for_each(|&link| mailbox.send(link, message.clone()));
        self.results.remember(&self.proposal, result);
        Ok(Some(agreed))
    }
}

impl Protocol for Tree {
    fn start(&mut self, proposal: Proposal, _: &mut Mailbox) {
        self.partial = Some(Values::of(&proposal));
        self.proposal = proposal;
        self.children_heard = 0;
    }

    fn advance(&mut self, mailbox: &mut Mailbox) -> Result<Option<Agreed>, AgreementError> {
        if let Some(mut total) = self.gather(mailbox)? {
            let Some(link) = self.place.sum_to else {
                total
                    .sums
                    .iter_mut()
                    .for_each(|sum| *sum = floor_div(*sum, self.nodes));
                let message = difference(&total, &self.results.predict(&self.proposal));
                return self.conclude(total, &message, mailbox);
            };
            mailbox.send(
                link,
                difference(&total, &self.to_parent.predict(&self.proposal)),
            );
            self.to_parent.remember(&self.proposal, total);
        }
        let (None, Some(link)) = (&self.partial, self.place.result_from) else {
            return Ok(None);
        };
        let Some(message) = mailbox.incoming[link].pop_front() else {
            return Ok(None);
        };
        let result = restore(&message, self.results.predict(&self.proposal))
            .ok_or(AgreementError::misfit(link))?;
        self.conclude(result, &message, mailbox)
    }

    fn rounds(&self) -> u64 {
        self.place.hops as u64
    }
}

fn difference(values: &Values, predicted: &Values) -> Message {
    let less = |values: &[i128], predicted: &[i128]| -> Arc<[i128]> {
        values.iter().zip(predicted).map(|(a, b)| a - b).collect()
    };
    Message::Tree {
        sums: less(&values.sums, &predicted.sums),
        maxima: less(&values.maxima, &predicted.maxima),
    }
}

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
