//! Finds the diameter and the trees by flooding, for nodes that were not given them.
//!
//! The paper assumes that every node knows D. A node that is started by hand knows for certain only
//! N and its own neighbours. So the nodes first survey the graph, in lock-step rounds:
//!
//! 1. Each node sends its *record* to its out-neighbours: its identity, and its in-neighbours'.
//! 2. In every further round, it passes on the records that it has just heard for the first time.
//!    After t rounds it has the records of all nodes that are at most t hops upstream.
//! 3. Once it has all N records, it knows the whole graph, and computes D and the trees from it.
//! 4. It stops after round D. By then every node knows the graph, so all stop in the same round.
//!
//! The survey also checks the configuration. It fails if the graph has another number of nodes than
//! N, or is not strongly connected.

use std::collections::BTreeMap;

use super::error::AgreementError;
use super::graph_info::{GraphInfo, TreeLinks};
use super::mailbox::Mailbox;
use super::message::Message;
use crate::graph::Graph;
use crate::limits;

const FNV_OFFSET_BASIS: u64 = 0xcbf2_9ce4_8422_2325;
const FNV_PRIME: u64 = 0x100_0000_01b3;

/// A node's *identity*: the integer that stands for its name on the links (64-bit FNV-1a).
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
    /// The in-neighbours of every node heard of so far, by that node's identity.
    in_neighbours: BTreeMap<u64, Vec<u64>>,
    /// The number of links in those records. It is limited, so that no neighbour can fill the
    /// memory.
    links: usize,
    round: usize,
    /// The result. A node may know it early, but must go on passing records until round D.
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

    /// Goes as far as the mailbox allows. Returns the result when the survey ends.
    pub fn advance(&mut self, mailbox: &mut Mailbox) -> Result<Option<GraphInfo>, AgreementError> {
        let mut unheard = Vec::new();
        while mailbox.receive_round(|_, message| self.receive(message, &mut unheard))? {
            // If a round brings no new record, none will ever come. With fewer than N, `locate`
            // then reports the error, where waiting for more would hang.
            if self.info.is_none()
                && (unheard.is_empty() || self.in_neighbours.len() >= self.own.nodes)
            {
                self.info = Some(self.locate()?);
            }
            // All nodes stop in round D, so none waits for a message that is never sent.
            if let Some(info) = self.info.take_if(|info| self.round >= info.diameter) {
                return Ok(Some(info));
            }
            self.send_round(std::mem::take(&mut unheard), mailbox);
        }
        Ok(None)
    }

    fn send_round(&mut self, unheard: Vec<Vec<u64>>, mailbox: &mut Mailbox) {
        self.round += 1;
        // An empty message is sent too, since a neighbour's round waits for all its in-links.
        for link in 0..mailbox.out_links() {
            mailbox.send(link, Message::Survey(unheard.clone()));
        }
    }

    /// Stores the records that are new, and adds them to `unheard`. Returns `None` if the message
    /// is malformed, or makes the graph too large.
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

    /// Computes D and the trees. Every node numbers the nodes in the order of their identities, so
    /// all compute the same trees.
    fn locate(&self) -> Result<GraphInfo, AgreementError> {
        let identities: Vec<u64> = self.in_neighbours.keys().copied().collect();
        let graph = self
            .graph(&identities)
            .ok_or_else(|| wrong_count(self.own.nodes, identities.len()))?;
        self.info_in(&graph, &identities).ok_or_else(not_connected)
    }

    /// The graph of the records. It is `None` unless it has exactly N nodes, each with a record.
    fn graph(&self, identities: &[u64]) -> Option<Graph> {
        let mut links = Vec::new();
        for (to, sources) in self.in_neighbours.values().enumerate() {
            for source in sources {
                links.push((identities.binary_search(source).ok()?, to));
            }
        }
        (identities.len() == self.own.nodes).then(|| Graph::new(self.own.nodes, links))
    }

    /// Returns `None` if the graph is not strongly connected, or its trees use a link that this
    /// node's configuration lacks.
    fn info_in(&self, graph: &Graph, identities: &[u64]) -> Option<GraphInfo> {
        let diameter = graph.diameter()?;
        let node = identities.binary_search(&self.own.identity).ok()?;
        // The graph orders a node's links by identity, but the node numbers them as its file does.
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

/// For each of a node's neighbours in the graph, that neighbour's index in the node's `own` list.
fn own_numbers(neighbours: &[usize], identities: &[u64], own: &[u64]) -> Vec<Option<usize>> {
    neighbours
        .iter()
        .map(|&neighbour| own.iter().position(|&other| other == identities[neighbour]))
        .collect()
}

fn wrong_count(nodes: usize, heard_of: usize) -> AgreementError {
    // The survey stops once it has N records or more, so a count above N need not be the total.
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
