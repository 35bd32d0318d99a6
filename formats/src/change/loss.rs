//! Decides which nodes go on when nodes or links are lost for good.
//!
//! The survivors are the largest group of nodes that can still reach each other. They must be a
//! majority, so that the two sides of a network partition cannot both go on.
//!
//! A generated graph can be *mended*, which means generated again for the survivors without the
//! links that are down. A graph that the user gave is never mended, since only the user knows which
//! links are possible.

use std::collections::BTreeSet;

use qdpj_core::graph::Graph;

use super::rewiring::{Rewiring, largest_component, list_names};
use super::{Result, refuse};
use crate::graphs::both_ways;
use crate::problem::Problem;

/// What a network has lost, by the nodes' indices.
#[derive(Clone, Debug, Default)]
pub struct Losses {
    /// The nodes that have ended, or are out of reach.
    pub nodes: BTreeSet<usize>,
    /// The links that stay down, as (source, target).
    pub links: BTreeSet<(usize, usize)>,
    /// The links that earlier attempts at this solve found down, and that the graph already avoids.
    pub earlier_links: BTreeSet<(usize, usize)>,
    /// How many healthy nodes left on purpose with this solve's change. They count towards the
    /// survivors' majority.
    pub departed: usize,
}

impl Losses {
    /// Returns the problem of the survivors. They must be more than half of the `members` that the
    /// network last had, since the rest may have survived too, on the other side of a partition.
    pub fn apply(&self, problem: &Problem, members: usize) -> Result<Problem> {
        let mut survivors = self.on_the_larger_side(problem);
        self.ensure_majority(problem, &survivors, members)?;
        // Links that failed earlier are cut too, or a newly generated graph could use them again.
        let down = &self.links | &self.earlier_links;
        let rewire = |survivors: &[usize]| {
            let mut rewiring = Rewiring::keeping(problem, survivors);
            rewiring.cut(&down);
            rewiring.finish()
        };
        // At the first failure of links, a graph that avoids them is tried with all survivors.
        if self.earlier_links.is_empty()
            && let Ok(mended) = rewire(&survivors)
        {
            return Ok(mended);
        }
        // Mending has failed, or links have failed in the mended graph too. A node is then at
        // fault.
        if problem.recipe.is_some() {
            self.remove_culprits(&mut survivors, &down);
            self.ensure_majority(problem, &survivors, members)?;
        }
        rewire(&survivors)
    }

    fn ensure_majority(
        &self,
        problem: &Problem,
        survivors: &[usize],
        members: usize,
    ) -> Result<()> {
        // The nodes that departed count on both sides: as allies, and as members.
        let allies = survivors.len() + self.departed;
        if !survivors.is_empty() && 2 * allies > members + self.departed {
            return Ok(());
        }
        let others = (0..problem.nodes.len()).filter(|node| survivors.binary_search(node).is_err());
        refuse(format!(
            "with {} lost or cut off, only {} of {members} nodes still reach each other, and only \
             a majority may go on",
            list_names(&problem.nodes, others),
            survivors.len(),
        ))
    }

    /// Removes one end of each failed link, as the likely cause. Such a node may be behind a
    /// firewall that lets nothing in. The end with more links `down` is removed, and in a tie the
    /// end that is dialled.
    fn remove_culprits(&self, survivors: &mut Vec<usize>, down: &BTreeSet<(usize, usize)>) {
        let faults = |node: usize| {
            let has_end_here = |&&(from, to): &&(usize, usize)| from == node || to == node;
            down.iter().filter(has_end_here).count()
        };
        for &(from, to) in &self.links {
            // A link is passed over if one of its ends has gone already. So a node with many failed
            // links is removed alone, and its neighbours stay.
            if let (Ok(source), Ok(target)) =
                (survivors.binary_search(&from), survivors.binary_search(&to))
            {
                survivors.remove(match faults(from) > faults(to) {
                    true => source,
                    false => target,
                });
            }
        }
    }

    /// Returns the largest group of remaining nodes that can go on together, in ascending order.
    fn on_the_larger_side(&self, problem: &Problem) -> Vec<usize> {
        let is_left = |node: usize| !self.nodes.contains(&node);
        let can_be_mended = problem.recipe.is_some();
        // If the graph can be mended, the survivors only need to be on the same side of any
        // partition. A lost node is no evidence of a partition, so its links still count, and
        // directions are ignored.
        let holds = |&(from, to): &(usize, usize)| match is_left(from) && is_left(to) {
            true => !self.links.contains(&(from, to)),
            false => can_be_mended,
        };
        let graph = Graph::new(problem.nodes.len(), problem.graph.links().filter(holds));
        match can_be_mended {
            true => largest_component(&both_ways(&graph), is_left),
            false => largest_component(&graph, is_left),
        }
    }
}
