//! Finds the diameter and the trees by flooding, for nodes that were told neither.
//!
//! In lock-step rounds each node passes on the neighbourhoods that it has just heard of. After D
//! rounds all know the whole graph, and so know D and stop together.

use std::collections::BTreeMap;

use super::{AgreementError, Mailbox, Message, Place, TreePlace};
use crate::graph::Graph;
use crate::limits;

/// The integer that stands for a node's name on the links (64-bit FNV-1a).
pub fn identify(name: &str) -> u64 {
    name.bytes().fold(0xcbf2_9ce4_8422_2325, |hash, byte| {
        (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3)
    })
}

/// What a node knows of the graph at first.
#[derive(Clone, Debug)]
pub struct Neighbourhood {
    /// N.
    pub nodes: usize,
    /// The node's own identity.
    pub identity: u64,
    /// The identity at the far end of each in-link.
    pub incoming: Vec<u64>,
    /// The identity at the far end of each out-link.
    pub outgoing: Vec<u64>,
}

/// One node's side of the survey.
pub struct Survey {
    own: Neighbourhood,
    in_neighbours: BTreeMap<u64, Vec<u64>>,
    links: usize,
    round: usize,
    place: Option<Place>,
}

impl Survey {
    /// Begins the survey.
    pub fn start(own: Neighbourhood, mailbox: &mut Mailbox) -> Self {
        let record = [&[own.identity][..], &own.incoming].concat();
        let in_neighbours = BTreeMap::from([(own.identity, own.incoming.clone())]);
        let mut survey = Self {
            links: own.incoming.len(),
            own,
            in_neighbours,
            round: 0,
            place: None,
        };
        survey.send_round(vec![record], mailbox);
        survey
    }

    /// The rounds so far.
    pub fn rounds(&self) -> u64 {
        self.round as u64
    }

    /// Goes as far as the mailbox allows. Gives the node's place when the survey ends.
    pub fn advance(&mut self, mailbox: &mut Mailbox) -> Result<Option<Place>, AgreementError> {
        loop {
            let Some(round) = mailbox.take_round() else {
                return Ok(None);
            };
            let mut news = Vec::new();
            for (link, message) in round {
                self.receive(message, &mut news)
                    .ok_or(AgreementError::misfit(link))?;
            }
            // A round without news means that everyone who can reach this node is known.
            if self.place.is_none()
                && (news.is_empty() || self.in_neighbours.len() >= self.own.nodes)
            {
                self.place = Some(self.locate()?);
            }
            if let Some(place) = self.place.take_if(|place| self.round >= place.diameter) {
                return Ok(Some(place));
            }
            self.send_round(news, mailbox);
        }
    }

    fn send_round(&mut self, news: Vec<Vec<u64>>, mailbox: &mut Mailbox) {
        self.round += 1;
        (0..mailbox.out_links).for_each(|link| mailbox.send(link, Message::Survey(news.clone())));
    }

    fn receive(&mut self, message: Message, news: &mut Vec<Vec<u64>>) -> Option<()> {
        let Message::Survey(records) = message else {
            return None;
        };
        for record in records {
            let (identity, incoming) = record.split_first()?;
            if !self.in_neighbours.contains_key(identity) {
                self.links += incoming.len();
                self.in_neighbours.insert(*identity, incoming.to_vec());
                news.push(record);
            }
        }
        (self.links <= limits::LINKS && self.in_neighbours.len() <= limits::NODES).then_some(())
    }

    fn locate(&self) -> Result<Place, AgreementError> {
        let Neighbourhood {
            nodes,
            identity,
            incoming,
            outgoing,
        } = &self.own;
        let identities: Vec<u64> = self.in_neighbours.keys().copied().collect();
        let index = |identity: &u64| identities.binary_search(identity).ok();
        let links = self
            .in_neighbours
            .values()
            .enumerate()
            .flat_map(|(to, sources)| sources.iter().map(move |from| Some((index(from)?, to))));
        let Some(links) = links
            .collect::<Option<Vec<_>>>()
            .filter(|_| identities.len() == *nodes)
        else {
            let found = if identities.len() < *nodes {
                identities.len().to_string()
            } else {
                "more".into()
            };
            return Err(AgreementError::Network(format!(
                "`nodes` is {nodes}, but {found} can reach this one; correct `nodes`, or the `in` and `out` lists, in every node's file"
            )));
        };
        let graph = Graph::new(*nodes, links);
        let one_way = || {
            AgreementError::Network(
                "the graph is not strongly connected, or the `in` and `out` lists disagree; correct them".into(),
            )
        };
        let diameter = graph.diameter().ok_or_else(one_way)?;
        let node = index(identity).ok_or_else(one_way)?;
        let found = TreePlace::all(&graph).swap_remove(node);
        let link = |neighbours: &[usize], own: &[u64], link: usize| {
            own.iter()
                .position(|&other| other == identities[neighbours[link]])
                .ok_or_else(one_way)
        };
        let in_link = |number| link(graph.incoming(node), incoming, number);
        let out_link = |number| link(graph.outgoing(node), outgoing, number);
        let tree = TreePlace {
            sums_from: found
                .sums_from
                .into_iter()
                .map(in_link)
                .collect::<Result<_, _>>()?,
            sum_to: found.sum_to.map(out_link).transpose()?,
            result_from: found.result_from.map(in_link).transpose()?,
            results_to: found
                .results_to
                .into_iter()
                .map(out_link)
                .collect::<Result<_, _>>()?,
            hops: found.hops,
        };
        Ok(Place {
            nodes: *nodes,
            diameter,
            tree,
        })
    }
}
