//! Finds the diameter and the trees by flooding, for nodes that were told neither.
//!
//! In lock-step rounds each node passes on the neighbourhoods that it has just heard of. After D
//! rounds all know the whole graph, and so know D and stop together.

use std::collections::BTreeMap;

use super::error::AgreementError;
use super::graph_info::{GraphInfo, TreeLinks};
use super::mailbox::Mailbox;
use super::message::Message;
use crate::graph::Graph;
use crate::limits;

const FNV_OFFSET_BASIS: u64 = 0xcbf2_9ce4_8422_2325;
const FNV_PRIME: u64 = 0x100_0000_01b3;

/// The integer that stands for a node's name on the links (64-bit FNV-1a).
pub fn identify(name: &str) -> u64 {
    name.bytes().fold(FNV_OFFSET_BASIS, |hash, byte| {
        (hash ^ u64::from(byte)).wrapping_mul(FNV_PRIME)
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
    /// Of every node heard of so far, by identity.
    in_neighbours: BTreeMap<u64, Vec<u64>>,
    /// The links among them, counted so that a neighbour cannot fill the memory.
    links: usize,
    round: usize,
    /// Known as soon as the graph is, but given only after D rounds, when all know it.
    info: Option<GraphInfo>,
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
            info: None,
        };
        survey.send_round(vec![record], mailbox);
        survey
    }

    /// The rounds so far.
    pub fn rounds(&self) -> u64 {
        self.round as u64
    }

    /// Goes as far as the mailbox allows. Gives the node's place when the survey ends.
    pub fn advance(&mut self, mailbox: &mut Mailbox) -> Result<Option<GraphInfo>, AgreementError> {
        loop {
            let Some(round) = mailbox.take_round() else {
                return Ok(None);
            };
            let mut unheard = Vec::new();
            for (link, message) in round {
                self.receive(message, &mut unheard)
                    .ok_or(AgreementError::misfit(link))?;
            }
            // A round that brings no new node means that everyone who can reach this node is known.
            if self.info.is_none()
                && (unheard.is_empty() || self.in_neighbours.len() >= self.own.nodes)
            {
                self.info = Some(self.locate()?);
            }
            if let Some(info) = self.info.take_if(|info| self.round >= info.diameter) {
                return Ok(Some(info));
            }
            self.send_round(unheard, mailbox);
        }
    }

    fn send_round(&mut self, unheard: Vec<Vec<u64>>, mailbox: &mut Mailbox) {
        self.round += 1;
        for link in 0..mailbox.out_links() {
            mailbox.send(link, Message::Survey(unheard.clone()));
        }
    }

    /// Adds the records of nodes not heard of before to `unheard`. `None` if the message is wrong.
    fn receive(&mut self, message: Message, unheard: &mut Vec<Vec<u64>>) -> Option<()> {
        let Message::Survey(records) = message else {
            return None;
        };
        for record in records {
            let (identity, incoming) = record.split_first()?;
            if !self.in_neighbours.contains_key(identity) {
                self.links += incoming.len();
                self.in_neighbours.insert(*identity, incoming.to_vec());
                unheard.push(record);
            }
        }
        (self.links <= limits::LINKS && self.in_neighbours.len() <= limits::NODES).then_some(())
    }

    /// Derives D and the trees. All nodes number the graph by identity, and so find the same.
    fn locate(&self) -> Result<GraphInfo, AgreementError> {
        let identities: Vec<u64> = self.in_neighbours.keys().copied().collect();
        let graph = self
            .graph(&identities)
            .ok_or_else(|| wrong_count(self.own.nodes, identities.len()))?;
        self.info_in(&graph, &identities).ok_or_else(not_connected)
    }

    /// `None` unless it has just the N nodes that the configuration claims.
    fn graph(&self, identities: &[u64]) -> Option<Graph> {
        let mut links = Vec::new();
        for (to, sources) in self.in_neighbours.values().enumerate() {
            for source in sources {
                links.push((identities.binary_search(source).ok()?, to));
            }
        }
        (identities.len() == self.own.nodes).then(|| Graph::new(self.own.nodes, links))
    }

    fn info_in(&self, graph: &Graph, identities: &[u64]) -> Option<GraphInfo> {
        let diameter = graph.diameter()?;
        let node = identities.binary_search(&self.own.identity).ok()?;
        let in_links = own_numbers(graph.incoming(node), identities, &self.own.incoming);
        let out_links = own_numbers(graph.outgoing(node), identities, &self.own.outgoing);
        let tree = TreeLinks::all(graph)[node].renumbered(&in_links, &out_links)?;
        Some(GraphInfo {
            nodes: self.own.nodes,
            diameter,
            tree,
        })
    }
}

/// For each of a node's neighbours in the graph, where it stands in the node's own list.
fn own_numbers(neighbours: &[usize], identities: &[u64], own: &[u64]) -> Vec<Option<usize>> {
    neighbours
        .iter()
        .map(|&neighbour| own.iter().position(|&other| other == identities[neighbour]))
        .collect()
}

fn wrong_count(nodes: usize, heard_of: usize) -> AgreementError {
    let found = if heard_of < nodes {
        heard_of.to_string()
    } else {
        "more".into()
    };
    AgreementError::Network(format!(
        "`nodes` is {nodes}, but {found} can reach this one; correct `nodes`, or the `in` and \
         `out` lists, in every node's file"
    ))
}

fn not_connected() -> AgreementError {
    let message = "the graph is not strongly connected, or the `in` and `out` lists disagree; \
                   correct them";
    AgreementError::Network(message.into())
}
