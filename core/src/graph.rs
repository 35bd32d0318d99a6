//! The directed communication graph: generators, reachability, the diameter and spanning trees.
//!
//! Nodes are numbered from zero. The paper assumes a strongly connected graph, in which every node
//! can reach every other, and its Algorithm 2 needs the diameter D. The `tree` protocol needs the
//! two spanning trees. Every function here is deterministic, so nodes that know the same graph
//! compute the same trees.

use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};

/// How many nodes are tried as the root of the trees. Each costs two searches of the graph, and
/// may save a few hops.
const ROOT_CANDIDATES: usize = 128;
/// The search for the diameter starts from this many nodes at once, with one bit of a word for
/// each.
const BATCH: usize = u64::BITS as usize;
/// The distance to a node that cannot be reached.
const UNREACHED: usize = usize::MAX;

/// A directed graph with no parallel links and no self-loops.
#[derive(Clone, Debug, PartialEq)]
pub struct Graph {
    outgoing: Vec<Vec<usize>>,
    incoming: Vec<Vec<usize>>,
}

/// Two spanning trees with a common root: an in-tree of paths to the root, and an out-tree of paths
/// from it. The root is its own parent in both.
#[derive(Clone, Debug)]
pub struct Trees {
    /// For each node, the out-neighbour that takes its partial sum.
    pub sum_to: Vec<usize>,
    /// For each node, the in-neighbour that brings it the result.
    pub result_from: Vec<usize>,
    /// The depths of the two trees, added.
    pub hops: usize,
}

impl Graph {
    /// Builds a graph from (source, target) pairs. Parallel links are merged and self-loops
    /// dropped.
    pub fn new(nodes: usize, links: impl IntoIterator<Item = (usize, usize)>) -> Self {
        let mut links: Vec<_> = links.into_iter().filter(|(from, to)| from != to).collect();
        links.sort_unstable();
        links.dedup();
        let mut graph = Self {
            outgoing: vec![Vec::new(); nodes],
            incoming: vec![Vec::new(); nodes],
        };
        // The links are sorted, so every list of neighbours is too.
        for (from, to) in links {
            graph.outgoing[from].push(to);
            graph.incoming[to].push(from);
        }
        graph
    }

    /// A directed ring.
    pub fn ring(nodes: usize) -> Self {
        Self::new(nodes, (0..nodes).map(|node| (node, (node + 1) % nodes)))
    }

    /// A link from every node to every other.
    pub fn complete(nodes: usize) -> Self {
        Self::new(
            nodes,
            (0..nodes).flat_map(|from| (0..nodes).map(move |to| (from, to))),
        )
    }

    /// A near-square grid with links both ways. Its last row may be short.
    pub fn grid(nodes: usize) -> Self {
        let width = (1..).find(|width| width * width >= nodes).unwrap_or(1);
        let across = (1..nodes)
            .filter(|node| node % width != 0)
            .map(|node| (node - 1, node));
        let down = (width..nodes).map(|node| (node - width, node));
        Self::new(
            nodes,
            across.chain(down).flat_map(|(a, b)| [(a, b), (b, a)]),
        )
    }

    /// A directed ring, plus random links until each node has `out_degree` out-links. The ring
    /// makes the graph strongly connected.
    pub fn random(nodes: usize, out_degree: usize, seed: u64) -> Self {
        if out_degree + 1 >= nodes {
            return Self::complete(nodes);
        }
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let mut links = Vec::new();
        for from in 0..nodes {
            // The node itself is in the set so that it is never drawn. `new` drops that self-loop.
            let mut targets = std::collections::BTreeSet::from([from, (from + 1) % nodes]);
            while targets.len() <= out_degree {
                // Drawing a `u32` gives the same graph whatever the machine's word size.
                targets.insert(rng.random_range(0..nodes as u32) as usize);
            }
            links.extend(targets.into_iter().map(|to| (from, to)));
        }
        Self::new(nodes, links)
    }

    /// The number of nodes.
    pub fn nodes(&self) -> usize {
        self.outgoing.len()
    }

    /// Every link, as (source, target), in order.
    pub fn links(&self) -> impl Iterator<Item = (usize, usize)> + '_ {
        self.outgoing
            .iter()
            .enumerate()
            .flat_map(|(from, targets)| targets.iter().map(move |&to| (from, to)))
    }

    /// A node's out-neighbours, in order.
    pub fn outgoing(&self, node: usize) -> &[usize] {
        &self.outgoing[node]
    }

    /// A node's in-neighbours, in order.
    pub fn incoming(&self, node: usize) -> &[usize] {
        &self.incoming[node]
    }

    /// Two nodes of which the first cannot reach the second, if there are any.
    pub fn unreachable_pair(&self) -> Option<(usize, usize)> {
        // The graph is strongly connected exactly if node 0 reaches all nodes, and all reach it.
        if let Some(node) = first_unreached(&self.outgoing) {
            return Some((0, node));
        }
        first_unreached(&self.incoming).map(|node| (node, 0))
    }

    /// The strongly connected component of a node, in order.
    pub fn component(&self, node: usize) -> Vec<usize> {
        let there = hops_from(node, &self.outgoing);
        let back = hops_from(node, &self.incoming);
        (0..self.nodes())
            .filter(|&other| there[other] != UNREACHED && back[other] != UNREACHED)
            .collect()
    }

    /// D, the length of the longest shortest path. It is `None` unless the graph is strongly
    /// connected.
    pub fn diameter(&self) -> Option<usize> {
        if self.unreachable_pair().is_some() {
            return None;
        }
        (0..self.nodes())
            .step_by(BATCH)
            .map(|first| self.eccentricity_of_batch(first))
            .max()
    }

    /// The longest shortest path from any of the `BATCH` nodes that begin with `first`. It runs
    /// their breadth-first searches together, with a bit for each source.
    fn eccentricity_of_batch(&self, first: usize) -> usize {
        // For each node: the sources that have reached it, and those that first do so in this hop.
        let mut seen = vec![0u64; self.nodes()];
        let mut arriving = vec![0u64; self.nodes()];
        let mut frontier: Vec<_> = (first..self.nodes())
            .zip((0..BATCH).map(|bit| 1u64 << bit))
            .collect();
        for &(node, bit) in &frontier {
            seen[node] = bit;
        }
        let mut reached = Vec::new();
        let mut hops = 0;
        loop {
            for (node, sources) in frontier.drain(..) {
                for &next in &self.outgoing[node] {
                    let fresh = sources & !seen[next];
                    // A node enters the next frontier once, however many sources arrive at it.
                    if fresh != 0 && arriving[next] == 0 {
                        reached.push(next);
                    }
                    arriving[next] |= fresh;
                    seen[next] |= fresh;
                }
            }
            if reached.is_empty() {
                return hops;
            }
            frontier.extend(
                reached
                    .drain(..)
                    .map(|node| (node, std::mem::take(&mut arriving[node]))),
            );
            hops += 1;
        }
    }

    /// Shortest-path trees of a strongly connected graph. Among evenly spaced candidates, the root
    /// is the one with the smallest sum of the two depths.
    pub fn trees(&self) -> Trees {
        let candidates = (0..self.nodes()).step_by(self.nodes().div_ceil(ROOT_CANDIDATES));
        // Of roots that are equally good, the one with the lowest number wins.
        let depths = candidates.map(|root| (self.hops_through(root), root));
        let (hops, root) = depths.min().unwrap_or_default();
        Trees {
            hops,
            // A search along the links in reverse gives each node's distance to the root.
            sum_to: parents(&hops_from(root, &self.incoming), &self.outgoing),
            result_from: parents(&hops_from(root, &self.outgoing), &self.incoming),
        }
    }

    /// The depths of the in-tree and the out-tree at this root, added.
    fn hops_through(&self, root: usize) -> usize {
        depth(root, &self.incoming) + depth(root, &self.outgoing)
    }
}

fn depth(root: usize, adjacency: &[Vec<usize>]) -> usize {
    hops_from(root, adjacency).into_iter().max().unwrap_or(0)
}

/// The first node that cannot be reached from node 0.
fn first_unreached(adjacency: &[Vec<usize>]) -> Option<usize> {
    hops_from(0, adjacency)
        .iter()
        .position(|&hops| hops == UNREACHED)
}

/// Each node's distance from `source`, by breadth-first search.
fn hops_from(source: usize, adjacency: &[Vec<usize>]) -> Vec<usize> {
    let mut hops = vec![UNREACHED; adjacency.len()];
    let mut queue = std::collections::VecDeque::from([source]);
    hops[source] = 0;
    while let Some(node) = queue.pop_front() {
        for &next in &adjacency[node] {
            if hops[next] == UNREACHED {
                hops[next] = hops[node] + 1;
                queue.push_back(next);
            }
        }
    }
    hops
}

/// For each node, its first neighbour that is a hop nearer to the root. The root has no such
/// neighbour, and is its own parent.
fn parents(hops: &[usize], neighbours: &[Vec<usize>]) -> Vec<usize> {
    let mut parents = Vec::with_capacity(hops.len());
    for (node, neighbours) in neighbours.iter().enumerate() {
        let nearer = neighbours.iter().find(|&&other| hops[other] < hops[node]);
        parents.push(nearer.copied().unwrap_or(node));
    }
    parents
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn diameters_of_known_graphs() {
        assert_eq!(Graph::ring(1).diameter(), Some(0));
        assert_eq!(Graph::ring(200).diameter(), Some(199));
        assert_eq!(Graph::complete(70).diameter(), Some(1));
        assert_eq!(Graph::grid(144).diameter(), Some(22));
        assert_eq!(Graph::grid(7).diameter(), Some(4));
    }

    #[test]
    fn a_dead_end_is_named() {
        let graph = Graph::new(3, [(0, 1), (1, 0), (1, 2)]);
        assert_eq!(
            (graph.diameter(), graph.unreachable_pair()),
            (None, Some((2, 0)))
        );
    }

    #[test]
    fn a_random_graph_has_its_out_degree() {
        let graph = Graph::random(50, 4, 7);
        assert!((0..50).all(|node| graph.outgoing(node).len() == 4));
        assert_eq!(graph.unreachable_pair(), None);
    }

    #[test]
    fn the_root_of_a_path_is_its_middle() {
        let trees = Graph::new(
            5,
            (1..5).flat_map(|node| [(node - 1, node), (node, node - 1)]),
        )
        .trees();
        assert_eq!(trees.sum_to, [1, 2, 2, 2, 3]);
        assert_eq!(trees.result_from, [1, 2, 2, 2, 3]);
    }
}
