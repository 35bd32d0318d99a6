//! *Couplers*: branches with no reactance, such as those between the busbars of a substation.
//!
//! A coupler holds its two buses at one angle, but for its phase shift, and carries whatever their
//! balances need. The buses that couplers join are a *group*, which has one unknown angle: that of
//! its first bus, the *leader*. Within a group, power is routed along a spanning tree. Where
//! couplers form a loop, any other routing would do as well, so only their cuts have limits (see
//! `corridors.rs`).

use super::case::Case;

/// Phase shifts around a loop cancel if their sum is below this many radians.
const SHIFT_ROUND_OFF: f64 = 1e-12;

/// An edge of a group's spanning tree, from a bus towards its leader.
#[derive(Clone, Copy, Debug)]
pub(super) struct Twig {
    pub bus: usize,
    pub parent: usize,
    /// The coupler between the two, as an index of the case's branches.
    pub line: usize,
    /// 1 if that coupler starts at `bus`, and −1 if it ends there.
    pub sign: f64,
}

#[derive(Debug)]
pub(super) struct Couplers {
    /// For each bus, the first bus of its group.
    pub leaders: Vec<usize>,
    /// Each bus's angle less its leader's, times the base power.
    pub offsets: Vec<f64>,
    /// The edges of all trees. A bus's edge comes before those of its children.
    pub twigs: Vec<Twig>,
    /// The couplers that are not in the trees, each of which closes a loop.
    pub chords: Vec<usize>,
}

/// Disjoint sets of indices (union-find). The lowest member of each set stands for it.
pub(super) struct Groups(Vec<usize>);

impl Groups {
    pub fn new(members: usize) -> Self {
        Self((0..members).collect())
    }

    /// The lowest member of this member's set.
    pub fn first(&mut self, mut member: usize) -> usize {
        let parents = &mut self.0;
        while parents[member] != member {
            // Halving the path keeps later searches short.
            parents[member] = parents[parents[member]];
            member = parents[member];
        }
        member
    }

    /// Joins the sets of two members, and returns whether they were apart.
    pub fn join(&mut self, a: usize, b: usize) -> bool {
        let (a, b) = (self.first(a), self.first(b));
        self.0[a.max(b)] = a.min(b);
        a != b
    }

    /// The first member of each member's set.
    pub fn firsts(mut self) -> Vec<usize> {
        (0..self.0.len()).map(|member| self.first(member)).collect()
    }
}

impl Couplers {
    pub fn of(case: &Case) -> Self {
        let buses = case.buses.len();
        let mut lines: Vec<usize> = (0..case.branches.len())
            .filter(|&line| case.branches[line].is_coupler())
            .collect();
        // Unrated couplers enter the trees first. A rated tree edge's cut then has no unrated
        // coupler in it.
        lines.sort_by_key(|&line| case.branches[line].rating.is_finite());
        let mut groups = Groups::new(buses);
        let mut neighbours = vec![Vec::new(); buses];
        let mut chords = Vec::new();
        for line in lines {
            let (from, to) = (case.branches[line].from, case.branches[line].to);
            // As in Kruskal's algorithm, a coupler enters a tree only if it joins two groups.
            if groups.join(from, to) {
                neighbours[from].push((to, line, -1.0));
                neighbours[to].push((from, line, 1.0));
            } else {
                chords.push(line);
            }
        }
        let leaders = groups.firsts();
        // A walk down each tree directs its edges, and adds up the phase shifts on the way.
        let mut offsets = vec![0.0; buses];
        let mut twigs = Vec::new();
        let roots = (0..buses).filter(|&bus| leaders[bus] == bus);
        let mut unvisited: Vec<(usize, usize)> = roots.map(|root| (root, root)).collect();
        while let Some((parent, grandparent)) = unvisited.pop() {
            for &(bus, line, sign) in &neighbours[parent] {
                // A tree has no loops, so the only neighbour that has been visited is the one
                // above.
                if bus != grandparent {
                    offsets[bus] = offsets[parent] + sign * case.branches[line].shift;
                    twigs.push(Twig {
                        bus,
                        parent,
                        line,
                        sign,
                    });
                    unvisited.push((bus, parent));
                }
            }
        }
        Self {
            leaders,
            offsets,
            twigs,
            chords,
        }
    }

    /// A branch's phase shift, as seen between the leaders of its two buses.
    pub fn net_shift(&self, case: &Case, line: usize) -> f64 {
        let branch = &case.branches[line];
        branch.shift - (self.offsets[branch.from] - self.offsets[branch.to])
    }

    /// A coupler that closes a loop around which the phase shifts do not cancel.
    pub fn contradiction(&self, case: &Case) -> Option<usize> {
        let mut chords = self.chords.iter().copied();
        chords.find(|&line| self.net_shift(case, line).abs() > SHIFT_ROUND_OFF * case.base.abs())
    }
}
