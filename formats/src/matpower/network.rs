//! The DC model of a network: flows as linear functions of the injections.

use clarabel::algebra::CscMatrix;
use clarabel::qdldl::{QDLDLFactorisation, QDLDLSettings};

use super::case::Case;

pub(super) struct Network<'a> {
    case: &'a Case,
    /// For each bus, the first bus of its island, whose angle is zero.
    references: Vec<usize>,
    susceptances: QDLDLFactorisation<f64>,
}

impl<'a> Network<'a> {
    pub fn new(case: &'a Case) -> Result<Self, String> {
        let buses = case.buses.len();
        let references = references(case);
        let (mut rows, mut columns, mut values): (Vec<_>, Vec<_>, Vec<_>) =
            (0..buses).map(|bus| (bus, bus, f64::from(u8::from(references[bus] == bus)))).collect();
        for branch in case.branches.iter().filter(|branch| branch.from != branch.to) {
            let (low, high) = (branch.from.min(branch.to), branch.from.max(branch.to));
            for (row, column, sign) in [(low, low, 1.0), (high, high, 1.0), (low, high, -1.0)] {
                if references[row] != row && references[column] != column {
                    rows.push(row);
                    columns.push(column);
                    values.push(sign * branch.susceptance);
                }
            }
        }
        // Series capacitors make the matrix indefinite, so no pivot may be forced positive.
        let settings = QDLDLSettings { regularize_enable: false, ..QDLDLSettings::default() };
        let susceptances =
            QDLDLFactorisation::new(&CscMatrix::new_from_triplets(buses, buses, rows, columns, values), Some(settings))
                .map_err(|_| {
                    "its reactances cancel each other, so the flows are undefined; check the branches with x < 0"
                        .to_string()
                })?;
        Ok(Self { case, references, susceptances })
    }

    /// The buses of each island, in order.
    pub fn islands(&self) -> Vec<Vec<usize>> {
        let mut buses: Vec<usize> = (0..self.references.len()).collect();
        buses.sort_by_key(|&bus| self.references[bus]);
        buses.chunk_by(|&a, &b| self.references[a] == self.references[b]).map(<[usize]>::to_vec).collect()
    }

    /// The angles, times the base power, where each island's first bus takes up the imbalance.
    fn angles(&mut self, mut injections: Vec<f64>) -> Vec<f64> {
        self.references.iter().for_each(|&reference| injections[reference] = 0.0);
        self.susceptances.solve(&mut injections);
        injections
    }

    fn transfers(&mut self, injections: Vec<f64>) -> Vec<f64> {
        let angles = self.angles(injections);
        self.case.branches.iter().map(|branch| branch.susceptance * (angles[branch.from] - angles[branch.to])).collect()
    }

    /// The flow on each branch of one MW injected at `bus`.
    pub fn transfer_factors(&mut self, bus: usize) -> Vec<f64> {
        self.transfers((0..self.references.len()).map(|other| f64::from(u8::from(other == bus))).collect())
    }

    /// For each bus, the sum over the branches of a weight times the bus's transfer factor.
    pub fn weighted_factors(&mut self, weights: &[f64]) -> Vec<f64> {
        self.angles(self.across_branches(weights, vec![0.0; self.references.len()]))
    }

    /// The flow on each branch in MW, given each generator's output.
    pub fn flows(&mut self, outputs: &[f64]) -> Vec<f64> {
        let mut injections: Vec<f64> = self.case.buses.iter().map(|bus| -bus.demand).collect();
        self.case.generators.iter().zip(outputs).for_each(|(generator, output)| injections[generator.bus] += output);
        let shifts: Vec<f64> = self.case.branches.iter().map(|branch| branch.shift).collect();
        let transfers = self.transfers(self.across_branches(&shifts, injections));
        transfers
            .iter()
            .zip(&self.case.branches)
            .map(|(transfer, branch)| transfer - branch.susceptance * branch.shift)
            .collect()
    }

    /// Adds susceptance × weight at each branch's start, and takes it away at its end.
    fn across_branches(&self, weights: &[f64], mut injections: Vec<f64>) -> Vec<f64> {
        for (branch, weight) in self.case.branches.iter().zip(weights) {
            injections[branch.from] += branch.susceptance * weight;
            injections[branch.to] -= branch.susceptance * weight;
        }
        injections
    }
}

fn references(case: &Case) -> Vec<usize> {
    fn find(parents: &mut [usize], mut bus: usize) -> usize {
        while parents[bus] != bus {
            parents[bus] = parents[parents[bus]];
            bus = parents[bus];
        }
        bus
    }
    let mut parents: Vec<usize> = (0..case.buses.len()).collect();
    for branch in &case.branches {
        let (a, b) = (find(&mut parents, branch.from), find(&mut parents, branch.to));
        parents[a.max(b)] = a.min(b);
    }
    (0..parents.len()).map(|bus| find(&mut parents, bus)).collect()
}
