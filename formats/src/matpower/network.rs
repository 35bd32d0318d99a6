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
    /// Gives nothing if the reactances cancel each other.
    pub fn new(case: &'a Case) -> Option<Self> {
        let buses = case.buses.len();
        let references = first_buses(case);
        // The upper triangle, as triplets. A reference's row and column are the identity's.
        let mut rows: Vec<usize> = (0..buses).collect();
        let mut columns = rows.clone();
        let mut values: Vec<f64> = (0..buses)
            .map(|bus| f64::from(references[bus] == bus))
            .collect();
        for branch in case
            .branches
            .iter()
            .filter(|branch| branch.from != branch.to)
        {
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
        let settings = QDLDLSettings {
            regularize_enable: false,
            ..QDLDLSettings::default()
        };
        let matrix = CscMatrix::new_from_triplets(buses, buses, rows, columns, values);
        let susceptances = QDLDLFactorisation::new(&matrix, Some(settings)).ok()?;
        Some(Self {
            case,
            references,
            susceptances,
        })
    }

    /// The buses of each island, in order.
    pub fn islands(&self) -> Vec<Vec<usize>> {
        let mut buses: Vec<usize> = (0..self.references.len()).collect();
        buses.sort_by_key(|&bus| self.references[bus]);
        buses
            .chunk_by(|&a, &b| self.references[a] == self.references[b])
            .map(<[usize]>::to_vec)
            .collect()
    }

    /// The angles, times the base power, where each island's first bus takes up the imbalance.
    fn angles(&mut self, mut injections: Vec<f64>) -> Vec<f64> {
        for &reference in &self.references {
            injections[reference] = 0.0;
        }
        self.susceptances.solve(&mut injections);
        injections
    }

    fn transfers(&mut self, injections: Vec<f64>) -> Vec<f64> {
        let angles = self.angles(injections);
        self.case
            .branches
            .iter()
            .map(|branch| branch.susceptance * (angles[branch.from] - angles[branch.to]))
            .collect()
    }

    /// The flow on each branch of one MW injected at `bus`.
    pub fn transfer_factors(&mut self, bus: usize) -> Vec<f64> {
        let mut injections = vec![0.0; self.references.len()];
        injections[bus] = 1.0;
        self.transfers(injections)
    }

    /// For each bus, how one MW injected there moves a weighted sum of flows and of angles.
    /// The matrix is symmetric, so one solve serves all buses.
    pub fn sensitivities(
        &mut self,
        of_flows: &[f64],
        of_angles: impl IntoIterator<Item = (usize, f64)>,
    ) -> Vec<f64> {
        let mut weights = self.across_branches(of_flows, vec![0.0; self.references.len()]);
        for (bus, weight) in of_angles {
            weights[bus] += weight;
        }
        self.angles(weights)
    }

    /// What enters at each bus, phase shifts included, given each generator's output.
    fn injections(&self, outputs: &[f64]) -> Vec<f64> {
        let case = self.case;
        let mut injections: Vec<f64> = case.buses.iter().map(|bus| -bus.demand).collect();
        for (generator, output) in case.generators.iter().zip(outputs) {
            injections[generator.bus] += output;
        }
        let shifts: Vec<f64> = case.branches.iter().map(|branch| branch.shift).collect();
        self.across_branches(&shifts, injections)
    }

    /// The angles, times the base power, given each generator's output.
    pub fn angles_at(&mut self, outputs: &[f64]) -> Vec<f64> {
        self.angles(self.injections(outputs))
    }

    /// The flow on each branch in MW, given each generator's output.
    pub fn flows(&mut self, outputs: &[f64]) -> Vec<f64> {
        self.transfers(self.injections(outputs))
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

/// For each bus, the first bus of its island.
pub(super) fn first_buses(case: &Case) -> Vec<usize> {
    // A union-find forest, in which the lower bus always becomes the root.
    let mut parents: Vec<usize> = (0..case.buses.len()).collect();
    for branch in &case.branches {
        let from = root(&mut parents, branch.from);
        let to = root(&mut parents, branch.to);
        parents[from.max(to)] = from.min(to);
    }
    (0..parents.len())
        .map(|bus| root(&mut parents, bus))
        .collect()
}

fn root(parents: &mut [usize], mut bus: usize) -> usize {
    while parents[bus] != bus {
        parents[bus] = parents[parents[bus]];
        bus = parents[bus];
    }
    bus
}
