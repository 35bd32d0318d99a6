//! States the answer of a case that has changed, in a live network or by a loss of nodes.
//!
//! The problem has rows only for the limits that the case as given could reach. After a change, a
//! line without a row may be overloaded, so all flows are checked here.

use std::collections::HashMap;

use qdpj_core::problem::Coupling;

use super::answer::{Grid, PowerResult};
use super::network::Network;
use super::reading::Model;
use crate::tables::node_data::NodeData;
use crate::text::abridged;

/// A line is overloaded once its flow passes its limit by this share, which no round-off explains.
const OVERLOAD: f64 = 1e-3;
const LINES_NAMED: usize = 5;
const REMEDY: &str = "The rows hold only those limits that the case as given could reach; put \
                      the change into the case file, and run that";

/// An answer in a power system's terms, as far as it can be given.
#[derive(Default)]
pub struct Interpretation {
    /// None if the changed problem does not describe this grid.
    pub power: Option<PowerResult>,
    /// A warning about limits that the problem has no rows for.
    pub warning: Option<String>,
}

impl Grid {
    /// Like [`interpret`](Self::interpret), given the named nodes and the coupling after the
    /// change. A generator that has left has the output zero.
    pub(crate) fn interpret_changed(
        &self,
        nodes: &[(&str, &NodeData)],
        coupling: &Coupling,
        outputs: &[f64],
        multipliers: &[f64],
    ) -> Interpretation {
        let Some((generators, demand)) = self.generators_of(nodes).zip(self.demand_of(coupling))
        else {
            return Interpretation {
                power: None,
                warning: self
                    .may_omit_limits()
                    .then(|| format!("the lines' flows are not known after this change. {REMEDY}")),
            };
        };
        // The network takes an output for each of the case's generators, in the case's order.
        let mut all_outputs = vec![0.0; self.case.generators.len()];
        for (&generator, &output) in generators.iter().zip(outputs) {
            all_outputs[generator] = output;
        }
        let mut power = self.interpret(&all_outputs, multipliers);
        // The report wants a bus for each node that is left, in the nodes' order.
        let buses = generators.iter().map(|&index| power.generator_buses[index]);
        power.generator_buses = buses.collect();
        power.demand = demand;
        Interpretation {
            power: Some(power),
            warning: self.describe_overloads(&all_outputs),
        }
    }

    /// The index of the generator that each node stands for. Returns None unless every node has the
    /// name and the A_i of a generator.
    fn generators_of(&self, nodes: &[(&str, &NodeData)]) -> Option<Vec<usize>> {
        let indices = 0..self.case.generators.len();
        let by_name: HashMap<String, usize> = indices
            .map(|index| (super::name(&self.case, index), index))
            .collect();
        let generators = nodes.iter().map(|&(name, data)| {
            let index = *by_name.get(name)?;
            (data.a == super::column(&self.rows, index)).then_some(index)
        });
        generators.collect()
    }

    /// The total demand that the coupling stands for. For a DC-OPF it is None once any bound has
    /// changed, since the rows do not tell at which buses the new demand is.
    fn demand_of(&self, coupling: &Coupling) -> Option<f64> {
        let mut bounds = coupling.lower.iter().zip(&coupling.upper);
        if self.reading.model == Model::Dispatch {
            let (&lower, &upper) = bounds.next()?;
            return (lower == upper).then_some(lower);
        }
        let own = self.rows.iter().map(|row| (&row.lower, &row.upper));
        own.eq(bounds).then(|| self.case.demand())
    }

    fn may_omit_limits(&self) -> bool {
        !self.layout.corridors.is_empty()
    }

    fn describe_overloads(&self, outputs: &[f64]) -> Option<String> {
        if !self.may_omit_limits() {
            return None;
        }
        let flows = Network::new(&self.case)?.flows(outputs);
        let mut overloads = Vec::new();
        for corridor in &self.layout.corridors {
            let flow = corridor.flow(&flows);
            let (lower, upper) = corridor.flow_range(&self.case);
            let limit = flow.max(lower).min(upper);
            // A limit counts as at least 1 MW, so that one near zero leaves room for round-off.
            if (flow - limit).abs() > OVERLOAD * limit.abs().max(1.0) {
                let (name, flow, limit) = (corridor.name(&self.case), flow.abs(), limit.abs());
                overloads.push(format!("{name} ({flow:.1} MW of {limit:.1})"));
            }
        }
        let lines = abridged(overloads.iter(), LINES_NAMED);
        (!overloads.is_empty()).then(|| format!("this answer overloads {lines}. {REMEDY}"))
    }
}
