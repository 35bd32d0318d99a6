//! The DC model of a network: flows as linear functions of the injections at the buses.
//!
//! The angles solve B·θ = injections, where B is the Laplacian of the graph with the susceptances
//! as weights. B is singular, so the first bus of each island gets the angle zero, and takes up the
//! island's imbalance. B is factored once, and each function here takes one solve with the factors.
//!
//! A branch's phase shift acts like a pair of injections at its two ends.

use clarabel::algebra::CscMatrix;
use clarabel::qdldl::{QDLDLFactorisation, QDLDLSettings};
use qdpj_core::matrix::add_scaled;

use super::case::{Branch, Case};
use super::couplers::{Couplers, Groups};

pub(super) struct Network<'a> {
    case: &'a Case,
    /// For each bus, the first bus of its island, whose angle is zero.
    references: Vec<usize>,
    pub couplers: Couplers,
    /// The factors of B. Each group of buses that couplers join is one unknown, at its leader's
    /// index.
    susceptances: QDLDLFactorisation<f64>,
}

impl<'a> Network<'a> {
    /// Factors B. Returns None if reactances cancel each other, so that B is singular.
    pub fn new(case: &'a Case) -> Option<Self> {
        let buses = case.buses.len();
        let references = first_buses(case);
        let couplers = Couplers::of(case);
        let leaders = &couplers.leaders;
        // QDLDL takes the upper triangle. A bus whose angle is no unknown gets the identity's row
        // and column, so that all buses keep their indices.
        let is_unknown = |bus: usize| references[bus] != bus && leaders[bus] == bus;
        let mut rows: Vec<usize> = (0..buses).collect();
        let mut columns = rows.clone();
        let mut values: Vec<f64> = (0..buses).map(|bus| f64::from(!is_unknown(bus))).collect();
        for branch in &case.branches {
            let (from, to) = (leaders[branch.from], leaders[branch.to]);
            // A coupler adds nothing to B, and nor does a branch within one group.
            let Some(susceptance) = branch.susceptance.filter(|_| from != to) else {
                continue;
            };
            let (low, high) = (from.min(to), from.max(to));
            for (row, column, sign) in [(low, low, 1.0), (high, high, 1.0), (low, high, -1.0)] {
                if is_unknown(row) && is_unknown(column) {
                    rows.push(row);
                    columns.push(column);
                    values.push(sign * susceptance);
                }
            }
        }
        // Series capacitors make the matrix indefinite, so no pivot may be forced positive.
        let settings = QDLDLSettings {
            regularize_enable: false,
            ..QDLDLSettings::default()
        };
        let matrix = CscMatrix::new_from_triplets(buses, buses, rows, columns, values);
        let susceptances = QDLDLFactorisation::new(&matrix, Some(settings)).ok()?;
        Some(Self {
            case,
            references,
            couplers,
            susceptances,
        })
    }

    /// The buses of each island, in order.
    pub fn islands(&self) -> Vec<Vec<usize>> {
        let mut buses: Vec<usize> = (0..self.references.len()).collect();
        // The sort is stable, so each island starts with its first bus.
        buses.sort_by_key(|&bus| self.references[bus]);
        buses
            .chunk_by(|&a, &b| self.references[a] == self.references[b])
            .map(<[usize]>::to_vec)
            .collect()
    }

    /// The angles, times the base power, where each island's first bus takes up the imbalance.
    /// Phase shifts are left out.
    fn angles(&mut self, mut injections: Vec<f64>) -> Vec<f64> {
        let Couplers { twigs, leaders, .. } = &self.couplers;
        // A group has one balance, which is at its leader.
        for twig in twigs {
            injections[leaders[twig.bus]] += std::mem::take(&mut injections[twig.bus]);
        }
        // The identity's rows return these zeros as the angles of the islands' first buses.
        for &reference in &self.references {
            injections[reference] = 0.0;
        }
        self.susceptances.solve(&mut injections);
        leaders.iter().map(|&leader| injections[leader]).collect()
    }

    /// The flow that these injections drive through each branch, phase shifts aside.
    fn transfers(&mut self, injections: Vec<f64>) -> Vec<f64> {
        let mut left_over = injections.clone();
        let angles = self.angles(injections);
        let mut flows = Vec::with_capacity(self.case.branches.len());
        for branch in &self.case.branches {
            let flow = driven_flow(branch, angles[branch.from] - angles[branch.to]);
            left_over[branch.from] -= flow;
            left_over[branch.to] += flow;
            flows.push(flow);
        }
        // From the leaves upwards, a coupler carries what is left over at the buses below it.
        for twig in self.couplers.twigs.iter().rev() {
            flows[twig.line] = twig.sign * left_over[twig.bus];
            left_over[twig.parent] += left_over[twig.bus];
        }
        flows
    }

    /// The flow on each branch for one MW that is injected at `bus`, and taken out at the first bus
    /// of its island.
    pub fn transfer_factors(&mut self, bus: usize) -> Vec<f64> {
        let mut injections = vec![0.0; self.references.len()];
        injections[bus] = 1.0;
        self.transfers(injections)
    }

    /// For each bus, how one MW injected there changes a weighted sum of flows and angles.
    /// `of_flows` has a weight for each branch or is empty, and `of_angles` lists (bus, weight).
    ///
    /// This is the transpose of `transfers`. B is symmetric, so one solve serves all buses.
    pub fn sensitivities(
        &mut self,
        of_flows: &[f64],
        of_angles: impl IntoIterator<Item = (usize, f64)>,
    ) -> Vec<f64> {
        // What is left over at a bus passes through the couplers between it and its leader.
        let mut of_left_over = vec![0.0; self.references.len()];
        for twig in &self.couplers.twigs {
            // A caller that weighs only angles gives an empty list.
            let weight = of_flows.get(twig.line).unwrap_or(&0.0);
            of_left_over[twig.bus] = of_left_over[twig.parent] + twig.sign * weight;
        }
        // A branch's flow takes from what is left over at its start, and adds to that at its end.
        let of_flows: Vec<f64> = (self.case.branches.iter().zip(of_flows))
            .map(|(branch, weight)| weight - of_left_over[branch.from] + of_left_over[branch.to])
            .collect();
        let mut weights = self.across_branches(&of_flows, vec![0.0; self.references.len()]);
        for (bus, weight) in of_angles {
            weights[bus] += weight;
        }
        let mut sensitivities = self.angles(weights);
        // An injection is also left over at its own bus, without passing through any angle.
        add_scaled(&mut sensitivities, 1.0, &of_left_over);
        sensitivities
    }

    /// Each branch's phase shift, with those of the couplers at its ends.
    fn shifts(&self) -> Vec<f64> {
        let lines = 0..self.case.branches.len();
        lines
            .map(|line| self.couplers.net_shift(self.case, line))
            .collect()
    }

    /// What enters at each bus, phase shifts included, given each generator's output.
    fn injections(&self, outputs: &[f64]) -> Vec<f64> {
        let case = self.case;
        let mut injections: Vec<f64> = case.buses.iter().map(|bus| -bus.demand).collect();
        for (generator, output) in case.generators.iter().zip(outputs) {
            injections[generator.bus] += output;
        }
        self.across_branches(&self.shifts(), injections)
    }

    /// The angles, times the base power, given each generator's output.
    pub fn angles_at(&mut self, outputs: &[f64]) -> Vec<f64> {
        let mut angles = self.angles(self.injections(outputs));
        // `angles` gives each bus its leader's angle. The couplers' phase shifts make the
        // difference.
        add_scaled(&mut angles, 1.0, &self.couplers.offsets);
        angles
    }

    /// The flow on each branch in MW, given each generator's output. For couplers in a loop, only
    /// the sums across cuts have a meaning.
    pub fn flows(&mut self, outputs: &[f64]) -> Vec<f64> {
        let transfers = self.transfers(self.injections(outputs));
        let shifted = self.case.branches.iter().zip(self.shifts());
        (transfers.iter().zip(shifted))
            // The flow is susceptance·(θ_from − θ_to − shift), and the transfer is its first part.
            .map(|(transfer, (branch, shift))| transfer - driven_flow(branch, shift))
            .collect()
    }

    /// Adds susceptance × weight at each branch's start, and takes it away at its end.
    fn across_branches(&self, weights: &[f64], mut injections: Vec<f64>) -> Vec<f64> {
        for (branch, &weight) in self.case.branches.iter().zip(weights) {
            injections[branch.from] += driven_flow(branch, weight);
            injections[branch.to] -= driven_flow(branch, weight);
        }
        injections
    }
}

/// The flow that an angle drives through a branch. It is zero for a coupler, whose flow does not
/// come from an angle.
fn driven_flow(branch: &Branch, angle: f64) -> f64 {
    branch
        .susceptance
        .map_or(0.0, |susceptance| susceptance * angle)
}

/// For each bus, the first bus of its island.
pub(super) fn first_buses(case: &Case) -> Vec<usize> {
    let mut islands = Groups::new(case.buses.len());
    for branch in &case.branches {
        islands.join(branch.from, branch.to);
    }
    islands.firsts()
}
