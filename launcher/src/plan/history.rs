//! What a plan has from the solves before it, in a network that stays up.

use std::collections::{HashMap, HashSet};

use qdpj_core::method::{CommonStart, OwnStart, WarmStart};
use qdpj_formats::change::Changed;
use qdpj_formats::problem::Problem;
use serde::{Deserialize, Serialize};

/// A change to its fields changes the format of live.bin.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct History {
    /// The number of the order that begins this solve. The first needs none.
    pub order: u32,
    /// One for each node of the problem.
    pub members: Vec<Member>,
    /// How many nodes there have been.
    pub ids_used: usize,
    /// The nodes that were dropped, and have not joined again.
    pub lost: Vec<String>,
    /// What the last solve with an answer has left. The launcher only keeps and returns it, so that
    /// a node that was restarted or moved begins as the others do.
    common_start: Option<CommonStart>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Member {
    /// The node's number at its site, which no other node ever has.
    pub id: usize,
    /// The last order that changed its data.
    pub revision: u32,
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

    /// That of the problem which follows `earlier`. Nodes are known by their names.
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
            let mut member = match known.get(&node.name) {
                Some(&member) if !changed.returned.contains(&node.name) => member.clone(),
                _ => next.enrol(&node.name),
            };
            if changed.revised.contains(&node.name) {
                member.revision = next.order;
            }
            next.members.push(member);
        }
        next
    }

    fn enrol(&mut self, name: &str) -> Member {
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

    /// Takes what each node's solve has left, if it had an answer.
    pub fn take_warm_starts(&mut self, starts: Vec<WarmStart>) {
        for (member, start) in self.members.iter_mut().zip(starts) {
            member.own_start = start.own;
            self.common_start = Some(start.common);
        }
    }
}
