//! What a plan inherits from the solves before it, in a network that stays up.

use std::collections::{HashMap, HashSet};

use qdpj_core::method::{CommonStart, OwnStart, WarmStart};
use qdpj_formats::change::Changed;
use qdpj_formats::problem::Problem;
use serde::{Deserialize, Serialize};

/// This is stored in live.bin, so a change to its fields changes that file's format.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct History {
    /// The number of the order that begins this solve. It is 0 for the first solve, which has none.
    pub order: u32,
    /// One member for each node of the problem, in the same order.
    pub members: Vec<Member>,
    /// How many ids have been given out, which is also the next id.
    pub ids_used: usize,
    /// The nodes that were dropped, and have not joined again.
    pub lost: Vec<String>,
    /// The part of the warm start that all nodes share, from the last solve with an answer. The
    /// launcher only stores it and sends it back, so that a node that was restarted or moved begins
    /// as the others do.
    common_start: Option<CommonStart>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Member {
    /// The number by which the supervisor and the site know the node. No id is used twice.
    pub id: usize,
    /// The number of the last order that changed the node's data.
    pub revision: u32,
    /// The node's own part of the warm start.
    own_start: OwnStart,
}

impl Member {
    fn new(id: usize) -> Self {
        Self {
            id,
            revision: 0,
            own_start: OwnStart::default(),
        }
    }
}

impl History {
    pub fn first(nodes: usize) -> Self {
        Self {
            order: 0,
            members: (0..nodes).map(Member::new).collect(),
            ids_used: nodes,
            lost: Vec::new(),
            common_start: None,
        }
    }

    /// The history of the problem that a change has made of the `earlier` one.
    pub(super) fn next(&self, earlier: &Problem, changed: &Changed) -> Self {
        let names = earlier.nodes.iter().map(|node| &node.name);
        let known: HashMap<&String, &Member> = names.zip(&self.members).collect();
        let mut next = Self {
            order: self.order + 1,
            members: Vec::new(),
            ids_used: self.ids_used,
            lost: self.lost.clone(),
            common_start: self.common_start.clone(),
        };
        for node in &changed.problem.nodes {
            // Nodes are matched by name. A node that has left and joined again counts as a new one.
            let mut member = match known.get(&node.name) {
                Some(&member) if !changed.returned.contains(&node.name) => member.clone(),
                _ => next.enrol(&node.name),
            };
            if changed.revised.contains(&node.name) {
                // The supervisor sends a node its cost again only if this number has changed.
                member.revision = next.order;
            }
            next.members.push(member);
        }
        next
    }

    /// Makes a member with a new id.
    fn enrol(&mut self, name: &str) -> Member {
        // A node that joins under the name of a lost one takes that name off the list.
        self.lost.retain(|lost| lost != name);
        self.ids_used += 1;
        Member::new(self.ids_used - 1)
    }

    /// Counts the `earlier` nodes that are not among the `survivors` as lost.
    pub(super) fn note_losses(&mut self, earlier: &Problem, survivors: &Problem) {
        let left: HashSet<&String> = survivors.nodes.iter().map(|node| &node.name).collect();
        let names = earlier.nodes.iter().map(|node| &node.name);
        self.lost
            .extend(names.filter(|name| !left.contains(name)).cloned());
    }

    pub fn warm_start(&self, node: usize) -> Option<WarmStart> {
        Some(WarmStart {
            common: self.common_start.clone()?,
            own: self.members[node].own_start.clone(),
        })
    }

    /// Keeps the warm starts that a solve has left. A solve without an answer leaves none, and the
    /// older ones then stay.
    pub fn take_warm_starts(&mut self, starts: Vec<WarmStart>) {
        for (member, start) in self.members.iter_mut().zip(starts) {
            member.own_start = start.own;
            // All nodes have the same common part, so it does not matter whose is kept.
            self.common_start = Some(start.common);
        }
    }
}
