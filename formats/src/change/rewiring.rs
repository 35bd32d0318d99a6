//! Makes the graph of a problem whose nodes or links change.
//!
//! Links between nodes that stay are kept, and a change may give a node new neighbours. If the
//! result is not strongly connected, a generated graph is generated again. For a graph that the
//! user gave, the change is refused instead.

use std::collections::BTreeSet;

use qdpj_core::graph::Graph;
use qdpj_core::limits;

use super::{Keys, Refusal, Result, find_all, json, refuse};
use crate::graphs::{Kind, Recipe};
use crate::problem::{Node, Problem};
use crate::text::{abridged, quote};

/// The most nodes that a message names.
const NODES_NAMED: usize = 12;

/// Links as pairs of (source, target).
type LinkSet = BTreeSet<(usize, usize)>;

/// The neighbours that a change gives a node, in place of those that it has. `None` keeps them.
pub(super) struct Links {
    incoming: Option<Vec<String>>,
    outgoing: Option<Vec<String>>,
}

impl Links {
    /// Removes `in` and `out` from a node's keys, and reads them.
    pub fn take(keys: &mut Keys) -> Result<Self> {
        let [incoming, outgoing] = ["in", "out"].map(|key| {
            let example = format!(r#""{key}": ["coal"]"#);
            let names = keys.remove(key);
            names.map(|names| json::names(names, &example)).transpose()
        });
        Ok(Self {
            incoming: incoming?,
            outgoing: outgoing?,
        })
    }
}

/// The next problem, while it is built from the `earlier` one. Its links use the new nodes'
/// indices.
pub(super) struct Rewiring<'a> {
    earlier: &'a Problem,
    /// For each earlier node, its new index if it stays.
    places: Vec<Option<usize>>,
    pub nodes: Vec<Node>,
    pub warnings: Vec<String>,
    links: LinkSet,
    /// The links that the change names. A newly generated graph gets them too.
    given: LinkSet,
    /// The links that do not work. A newly generated graph leaves them out.
    cut: LinkSet,
}

impl<'a> Rewiring<'a> {
    /// Starts with the nodes that stay, and the links among them.
    pub fn keeping(earlier: &'a Problem, staying: &[usize]) -> Self {
        let mut places = vec![None; earlier.nodes.len()];
        for (place, &node) in staying.iter().enumerate() {
            places[node] = Some(place);
        }
        let mut rewiring = Self {
            earlier,
            places,
            nodes: staying
                .iter()
                .map(|&node| earlier.nodes[node].clone())
                .collect(),
            warnings: Vec::new(),
            links: LinkSet::new(),
            given: LinkSet::new(),
            cut: LinkSet::new(),
        };
        rewiring.links = rewiring.moved_all(earlier.graph.links());
        rewiring
    }

    /// Returns an earlier link with the new indices of its ends, if both ends stay.
    fn moved(&self, (from, to): (usize, usize)) -> Option<(usize, usize)> {
        self.places[from].zip(self.places[to])
    }

    fn moved_all(&self, links: impl Iterator<Item = (usize, usize)>) -> LinkSet {
        links.filter_map(|link| self.moved(link)).collect()
    }

    /// Removes these links, which are given by the earlier indices.
    pub fn cut(&mut self, links: &LinkSet) {
        self.cut = self.moved_all(links.iter().copied());
        self.links = &self.links - &self.cut;
    }

    /// Replaces the incoming or outgoing links of some nodes.
    pub fn relink(&mut self, changes: &[(usize, Links)]) -> Result<()> {
        for &(node, ref links) in changes {
            if let Some(names) = &links.incoming {
                self.links.retain(|&(_, to)| to != node);
                let sources = find_all("in", names, &self.nodes)?;
                self.given.extend(sources.iter().map(|&from| (from, node)));
            }
            if let Some(names) = &links.outgoing {
                self.links.retain(|&(from, _)| from != node);
                let targets = find_all("out", names, &self.nodes)?;
                self.given.extend(targets.iter().map(|&to| (node, to)));
            }
        }
        // New links are added last, so that one node's `in` cannot remove what another's `out`
        // gave.
        self.links.extend(&self.given);
        match self.links.len() > limits::LINKS {
            false => Ok(()),
            true => refuse(format!(
                "the graph would have more than the limit of {} links; give fewer",
                limits::LINKS
            )),
        }
    }

    /// Returns the graph of the present links, if it is strongly connected. Otherwise it generates
    /// a new graph, if the earlier one was generated.
    fn graph(&self) -> Result<Graph> {
        // The present links are preferred, so that a change disturbs as few connections as it can.
        let graph = Graph::new(self.nodes.len(), self.links.iter().copied());
        if graph.unreachable_pair().is_none() {
            return Ok(graph);
        }
        let Some(mut recipe) = self.earlier.recipe else {
            return refuse(self.explain_disconnection(&graph));
        };
        loop {
            let graph = self.generate(recipe)?;
            if graph.unreachable_pair().is_none() {
                return Ok(graph);
            }
            // A random graph of this degree is complete, so no denser one is left to try.
            if recipe.kind == Kind::Random && recipe.out_degree >= self.nodes.len() {
                return refuse(self.explain_disconnection(&graph));
            }
            // The graph needed a link that is cut. A denser random graph may have a way around it.
            recipe.kind = Kind::Random;
            recipe.out_degree *= 2;
        }
    }

    fn generate(&self, recipe: Recipe) -> Result<Graph> {
        let generated = recipe.generate(self.nodes.len());
        let generated = generated.map_err(|error| Refusal(error.to_string()))?;
        let working = generated.links().filter(|link| !self.cut.contains(link));
        let links = working.chain(self.given.iter().copied());
        Ok(Graph::new(self.nodes.len(), links))
    }

    fn explain_disconnection(&self, graph: &Graph) -> String {
        let largest = largest_component(graph, |_| true);
        let others = (0..self.nodes.len()).filter(|node| largest.binary_search(node).is_err());
        format!(
            "the graph would not be strongly connected: {} would be cut off from {}; give links \
             with `in` and `out`, so that a path leads there and back",
            list_names(&self.nodes, others),
            list_names(&self.nodes, largest.iter().copied()),
        )
    }

    /// Returns the new problem. Links that remain keep their models.
    pub fn finish(self) -> Result<Problem> {
        let graph = self.graph()?;
        let earlier = self.earlier;
        let models = earlier.link_models.iter();
        let link_models = models
            .filter_map(|(&link, &model)| Some((self.moved(link)?, model)))
            .filter(|&((from, to), _)| graph.outgoing(from).contains(&to))
            .collect();
        Ok(Problem {
            nodes: self.nodes,
            graph,
            // The original recipe is kept, even if `graph` needed a denser one this time.
            recipe: earlier.recipe,
            coupling: earlier.coupling.clone(),
            row_names: earlier.row_names.clone(),
            settings: earlier.settings.clone(),
            link_model: earlier.link_model,
            link_models,
            origin: earlier.origin.changed(),
            warnings: self.warnings,
        })
    }
}

/// Returns the largest set of nodes that all reach each other, in ascending order. Only nodes for
/// which `counts` holds are included, but paths may lead through the others.
pub(super) fn largest_component(graph: &Graph, counts: impl Fn(usize) -> bool) -> Vec<usize> {
    let mut unseen: BTreeSet<usize> = (0..graph.nodes()).collect();
    let mut largest = Vec::new();
    // The search ends once the unseen nodes are too few to form a larger component.
    while let Some(&node) = unseen.first().filter(|_| unseen.len() > largest.len()) {
        let mut component = graph.component(node);
        // Strongly connected components are disjoint, so no member can belong to another.
        for member in &component {
            unseen.remove(member);
        }
        component.retain(|&member| counts(member));
        if component.len() > largest.len() {
            largest = component;
        }
    }
    largest
}

pub(super) fn list_names(nodes: &[Node], picked: impl Iterator<Item = usize>) -> String {
    abridged(picked.map(|node| quote(&nodes[node].name)), NODES_NAMED)
}
