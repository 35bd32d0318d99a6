//! The *corridors*, whose flows have limits. A corridor is a single branch, or a cut through a loop
//! of couplers.
//!
//! Couplers in a loop may share their flow in any way. They can carry it within their ratings
//! exactly if no cut through them must carry more than the sum of its ratings (Gale's theorem).
//! Only the minimal cuts are needed, since every other cut is a union of those. Loops that share a
//! coupler form a *mesh*, whose cuts are found by trying every subset of its buses.

use std::collections::{BTreeMap, BTreeSet};

use super::case::Case;
use super::couplers::{Couplers, Groups, Twig};
use crate::text::abridged;

/// The most buses in a mesh. The number of subsets to try doubles with each bus.
const MOST_MESHED_BUSES: usize = 14;
/// The most couplers in all cuts of a case together.
const MOST_CUT_MEMBERS: usize = 1_000_000;
const LINES_NAMED: usize = 6;

/// Loops of couplers have too many cuts to list. It holds the number of a branch in them.
#[derive(Debug, thiserror::Error)]
#[error(
    "branch {0} is in loops of rated branches with no reactance that join more than \
     {MOST_MESHED_BUSES} buses, or have too many cuts; set their rateA to 0, or give them a \
     reactance such as 1e-5"
)]
pub(super) struct TooMeshed(usize);

/// Branches whose flows are limited as a sum.
#[derive(Clone, Debug)]
pub(super) struct Corridor {
    /// Indices of the case's branches in rising order, each with the sign of its flow in the sum.
    pub members: Vec<(usize, f64)>,
}

impl Corridor {
    /// The corridor's flow, given the flow on each branch.
    pub fn flow(&self, flows: &[f64]) -> f64 {
        let members = self.members.iter();
        members.map(|&(line, sign)| sign * flows[line]).sum()
    }

    pub fn rating(&self, case: &Case) -> f64 {
        let members = self.members.iter();
        members.map(|&(line, _)| case.branches[line].rating).sum()
    }

    /// The range of flows that keep the ratings and the angle limits.
    pub fn flow_range(&self, case: &Case) -> (f64, f64) {
        match self.members[..] {
            [(line, _)] => case.branches[line].flow_range(),
            _ => (-self.rating(case), self.rating(case)),
        }
    }

    /// As in "line 7" or "lines 7, 9".
    pub fn name(&self, case: &Case) -> String {
        let members = self.members.iter();
        let numbers = members.map(|&(line, _)| case.branches[line].number.to_string());
        let noun = if self.members.len() == 1 {
            "line"
        } else {
            "lines"
        };
        format!("{noun} {}", abridged(numbers, LINES_NAMED))
    }
}

/// All corridors that have a limit, in the order of their first branches.
pub(super) fn limited(case: &Case, couplers: &Couplers) -> Result<Vec<Corridor>, TooMeshed> {
    let tree = RatedTree::of(case, couplers);
    let mut corridors = Vec::new();
    let mut is_meshed = vec![false; case.branches.len()];
    let mut members = 0;
    for lines in tree.meshes(case, couplers)? {
        for &line in &lines {
            is_meshed[line] = true;
        }
        for cut in Mesh::of(case, &tree, &lines)?.minimal_cuts() {
            members += cut.members.len();
            if members > MOST_CUT_MEMBERS {
                return Err(too_meshed(case, lines[0]));
            }
            corridors.push(cut);
        }
    }
    // A coupler in a mesh has no flow of its own to limit. Its rating is in the cuts.
    for (line, branch) in case.branches.iter().enumerate() {
        if branch.is_limited() && !is_meshed[line] {
            let members = vec![(line, 1.0)];
            corridors.push(Corridor { members });
        }
    }
    corridors.sort_by_key(|corridor| corridor.members[0].0);
    Ok(corridors)
}

fn too_meshed(case: &Case, line: usize) -> TooMeshed {
    TooMeshed(case.branches[line].number)
}

/// The couplers' spanning trees, with the buses that unrated couplers join merged into one. No cut
/// with a limit can part such buses.
struct RatedTree {
    /// For each bus, the first rated coupler on the way to its leader.
    above: Vec<Option<Twig>>,
    /// For each bus, how many rated couplers are on that way.
    depths: Vec<usize>,
}

impl RatedTree {
    fn of(case: &Case, couplers: &Couplers) -> Self {
        let mut above = vec![None; case.buses.len()];
        let mut depths = vec![0; case.buses.len()];
        // A parent's edge comes before its children's, so the parent's entries are ready.
        for &twig in &couplers.twigs {
            let is_rated = case.branches[twig.line].rating.is_finite();
            above[twig.bus] = is_rated.then_some(twig).or(above[twig.parent]);
            depths[twig.bus] = depths[twig.parent] + usize::from(is_rated);
        }
        Self { above, depths }
    }

    /// Names the merged bus that holds `bus`, by the rated coupler above it. Names are unique
    /// within a group of couplers.
    fn merged_bus(&self, bus: usize) -> Option<usize> {
        self.above[bus].map(|twig| twig.line)
    }

    /// The rated couplers on the tree's path between two buses of a group. Returns None if they are
    /// too many for a mesh.
    fn path(&self, mut from: usize, mut to: usize) -> Option<Vec<usize>> {
        let mut path = Vec::new();
        while self.merged_bus(from) != self.merged_bus(to) {
            // Climbing from the deeper end makes the two ends meet at their common ancestor.
            let deeper = match self.depths[from] >= self.depths[to] {
                true => &mut from,
                false => &mut to,
            };
            let twig = self.above[*deeper].filter(|_| path.len() < MOST_MESHED_BUSES)?;
            path.push(twig.line);
            *deeper = twig.parent;
        }
        Some(path)
    }

    /// The couplers of each mesh.
    fn meshes(&self, case: &Case, couplers: &Couplers) -> Result<Vec<Vec<usize>>, TooMeshed> {
        let mut groups = Groups::new(case.branches.len());
        let mut meshed = BTreeSet::new();
        // Each chord makes a loop with the tree's path between its ends.
        for &chord in &couplers.chords {
            let path = self.path(case.branches[chord].from, case.branches[chord].to);
            for line in path.ok_or_else(|| too_meshed(case, chord))? {
                // Loops that share a coupler end up in one set, which is their mesh.
                groups.join(chord, line);
                meshed.insert(line);
            }
            meshed.insert(chord);
        }
        let mut meshes = BTreeMap::<usize, Vec<usize>>::new();
        for line in meshed {
            meshes.entry(groups.first(line)).or_default().push(line);
        }
        Ok(meshes.into_values().collect())
    }
}

/// Some buses of a mesh, with a bit for each.
type BusSet = u32;

struct Mesh {
    /// Each coupler, with the bus at its start and the bus at its end.
    couplers: Vec<(usize, BusSet, BusSet)>,
    /// For each bus, the buses to which it has a coupler.
    neighbours: Vec<BusSet>,
}

impl Mesh {
    fn of(case: &Case, tree: &RatedTree, lines: &[usize]) -> Result<Self, TooMeshed> {
        let ends = |line: usize| {
            let branch = &case.branches[line];
            [branch.from, branch.to].map(|bus| tree.merged_bus(bus))
        };
        let buses = BTreeSet::from_iter(lines.iter().flat_map(|&line| ends(line)));
        if buses.len() > MOST_MESHED_BUSES {
            return Err(too_meshed(case, lines[0]));
        }
        let mut couplers = Vec::new();
        let mut neighbours = vec![0; buses.len()];
        for &line in lines {
            // Within the mesh, a bus is numbered by its rank.
            let [from, to] = ends(line).map(|end| buses.range(..end).count());
            neighbours[from] |= 1 << to;
            neighbours[to] |= 1 << from;
            couplers.push((line, 1 << from, 1 << to));
        }
        Ok(Self {
            couplers,
            neighbours,
        })
    }

    /// A cut is minimal if the buses on each of its two sides are connected.
    fn minimal_cuts(&self) -> impl Iterator<Item = Corridor> {
        let all: BusSet = (1 << self.neighbours.len()) - 1;
        // The last bus stays outside, since a cut is the same from either side.
        (1..=all / 2)
            .filter(move |&inside| self.is_connected(inside) && self.is_connected(all ^ inside))
            .map(|inside| self.cut_around(inside))
    }

    fn is_connected(&self, buses: BusSet) -> bool {
        // The search starts from the lowest bus. Each pass adds at least one bus, if any can be
        // added.
        let mut reached: BusSet = 1 << buses.trailing_zeros();
        for _ in 1..buses.count_ones() {
            for (bus, neighbours) in self.neighbours.iter().enumerate() {
                if reached & (1 << bus) != 0 {
                    reached |= neighbours & buses;
                }
            }
        }
        reached == buses
    }

    /// The couplers with one end `inside`, signed so that a flow outwards is positive.
    fn cut_around(&self, inside: BusSet) -> Corridor {
        let crossing = |&(line, from, to): &(usize, BusSet, BusSet)| match (
            from & inside != 0,
            to & inside != 0,
        ) {
            (true, false) => Some((line, 1.0)),
            (false, true) => Some((line, -1.0)),
            _ => None,
        };
        Corridor {
            members: self.couplers.iter().filter_map(crossing).collect(),
        }
    }
}
