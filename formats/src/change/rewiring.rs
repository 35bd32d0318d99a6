//! The graph of a problem whose nodes or links change.

use std::collections::BTreeSet;

use qdpj_core::graph::Graph;
use qdpj_core::limits;

use super::{Keys, Refusal, Result, find_all, json, refuse};
use crate::graphs::{Kind, Recipe};
use crate::problem::{Node, Problem};
use crate::text::{abridged, quote};

/// The most nodes that a message names.
const NODES_NAMED: usize = 12;

/// As (source, target).
type LinkSet = BTreeSet<(usize, usize)>;

/// The neighbours that a change gives a node, in place of those that it has.
pub(super) struct Links {
    incoming: Option<Vec<String>>,
    outgoing: Option<Vec<String>>,
}

impl Links {
    /// Takes them out of a node's keys.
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

/// A problem on its way to another. Its links are between the new nodes' indices.
pub(super) struct Rewiring<'a> {
    earlier: &'a Problem,
    /// For each earlier node, its new index if it stays.
    places: Vec<Option<usize>>,
    pub nodes: Vec<Node>,
    pub warnings: Vec<String>,
    links: LinkSet,
    /// Those that the change names, which a mended graph has too.
    given: LinkSet,
    /// Those that do not work, which it has not.
    cut: LinkSet,
}

impl<'a> Rewiring<'a> {
    /// The nodes that stay, with the links among them.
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

    /// An earlier link between its ends' new indices, if both stay.
    fn moved(&self, (from, to): (usize, usize)) -> Option<(usize, usize)> {
        self.places[from].zip(self.places[to])
    }

    fn moved_all(&self, links: impl Iterator<Item = (usize, usize)>) -> LinkSet {
        links.filter_map(|link| self.moved(link)).collect()
    }

    /// Leaves these earlier links out.
    pub fn cut(&mut self, links: &LinkSet) {
        self.cut = self.moved_all(links.iter().copied());
        self.links = &self.links - &self.cut;
    }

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
        self.links.extend(&self.given);
        match self.links.len() > limits::LINKS {
            false => Ok(()),
            true => refuse(format!(
                "the graph would have more than the limit of {} links; give fewer",
                limits::LINKS
            )),
        }
    }

    /// The links stay as far as they leave the graph strongly connected. Else a generated graph is
    /// generated again.
    fn graph(&self) -> Result<Graph> {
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
            if recipe.kind == Kind::Random && recipe.out_degree >= self.nodes.len() {
                return refuse(self.explain_disconnection(&graph));
            }
            // It needed a link that is cut, and more links give a way around that.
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

/// The most nodes that all reach each other, among those that count. They are in order.
pub(super) fn largest_component(graph: &Graph, counts: impl Fn(usize) -> bool) -> Vec<usize> {
    let mut unseen: BTreeSet<usize> = (0..graph.nodes()).collect();
    let mut largest = Vec::new();
    while let Some(&node) = unseen.first().filter(|_| unseen.len() > largest.len()) {
        let mut component = graph.component(node);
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
