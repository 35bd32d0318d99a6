//! What a node must know about the graph in order to agree.

use crate::graph::{Graph, Trees};

/// A node gets this from its launcher, or from a [`Survey`](super::Survey).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct GraphInfo {
    /// N, the number of nodes.
    pub nodes: usize,
    /// D, the graph's diameter or an upper bound on it.
    pub diameter: usize,
    /// The node's links in the two trees.
    pub tree: TreeLinks,
}

/// A node's links in the in-tree, which carries sums to the root, and in the out-tree, which
/// carries the result back. Links are given by their numbers at this node.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct TreeLinks {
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

impl TreeLinks {
    /// The tree links of every node, for nodes that number their links in the graph's order.
    pub fn all(graph: &Graph) -> Vec<Self> {
        let trees = graph.trees();
        (0..graph.nodes())
            .map(|node| Self::of(node, graph, &trees))
            .collect()
    }

    fn of(node: usize, graph: &Graph, trees: &Trees) -> Self {
        let incoming = graph.incoming(node);
        let outgoing = graph.outgoing(node);
        Self {
            sums_from: links_where(incoming, |other| trees.sum_to[other] == node),
            // A parent is reached by one link at most. The root is its own parent and has no link
            // to itself, so it gets `None`.
            sum_to: links_where(outgoing, |other| trees.sum_to[node] == other).pop(),
            result_from: links_where(incoming, |other| trees.result_from[node] == other).pop(),
            results_to: links_where(outgoing, |other| trees.result_from[other] == node),
            hops: trees.hops,
        }
    }

    /// The same links for a node that numbers them differently: in-link `k` becomes `in_links[k]`,
    /// and likewise for the out-links. Returns `None` if a link of the trees has no new number.
    pub(super) fn renumbered(
        &self,
        in_links: &[Option<usize>],
        out_links: &[Option<usize>],
    ) -> Option<Self> {
        Some(Self {
            sums_from: renumber(&self.sums_from, in_links)?,
            sum_to: renumber(self.sum_to.as_slice(), out_links)?.pop(),
            result_from: renumber(self.result_from.as_slice(), in_links)?.pop(),
            results_to: renumber(&self.results_to, out_links)?,
            hops: self.hops,
        })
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

/// The numbers of the links to those neighbours that `is_used` picks.
fn links_where(neighbours: &[usize], is_used: impl Fn(usize) -> bool) -> Vec<usize> {
    (0..neighbours.len())
        .filter(|&link| is_used(neighbours[link]))
        .collect()
}

fn renumber(links: &[usize], numbers: &[Option<usize>]) -> Option<Vec<usize>> {
    links.iter().map(|&link| numbers[link]).collect()
}
