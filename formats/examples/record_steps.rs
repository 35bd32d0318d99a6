//! `record_steps TOPOLOGY STEPS` solves a problem, and writes the local steps that its first node
//! is asked for. Each step is written as doubles: its center, the shape of its proximal weights,
//! and their scale. `bench/run steps` uses this program.

use std::error::Error;
use std::fs::File;
use std::io::Write;
use std::path::Path;

use qdpj_core::agreement::{Agreed, Proposal};
use qdpj_core::cost::Terms;
use qdpj_core::method::{LocalProblem, Solver};
use qdpj_core::{Cost, CostError, Step};
use qdpj_formats::topology;

struct Recorded {
    cost: Box<dyn Cost>,
    steps: File,
}

impl Cost for Recorded {
    fn prox(&mut self, center: &[f64], step: Step, x: &mut [f64]) -> Result<(), CostError> {
        self.prox_from(center, step, x, &mut Vec::new())
    }

    fn prox_from(
        &mut self,
        center: &[f64],
        step: Step,
        x: &mut [f64],
        warm: &mut Vec<f64>,
    ) -> Result<(), CostError> {
        let bytes: Vec<u8> = [center, step.shape, &[step.scale]]
            .concat()
            .into_iter()
            .flat_map(f64::to_le_bytes)
            .collect();
        self.steps
            .write_all(&bytes)
            .map_err(|error| CostError::new(error.to_string()))?;
        self.cost.prox_from(center, step, x, warm)
    }

    fn value(&mut self, x: &[f64]) -> Result<f64, CostError> {
        self.cost.value(x)
    }

    fn gradient_size(&self, magnitudes: &[f64]) -> Option<Vec<f64>> {
        self.cost.gradient_size(magnitudes)
    }

    fn bounds(&self, j: usize) -> (f64, f64) {
        self.cost.bounds(j)
    }

    fn terms(&self) -> Option<&Terms> {
        self.cost.terms()
    }
}

fn main() -> Result<(), Box<dyn Error>> {
    let [_, topology, steps] = &std::env::args().collect::<Vec<_>>()[..] else {
        return Err("usage: record_steps TOPOLOGY STEPS".into());
    };
    let problem = topology::read(Path::new(topology), &Default::default())?;
    let mut nodes = Vec::new();
    for node in &problem.nodes {
        let mut cost = node.data.terms.clone().into_cost();
        if nodes.is_empty() {
            cost = Box::new(Recorded {
                cost,
                steps: File::create(steps)?,
            });
        }
        nodes.push(Solver::new(LocalProblem::new(
            node.data.a.clone(),
            cost,
            problem.coupling.clone(),
            problem.nodes.len(),
            problem.settings.clone(),
            None,
        )));
    }
    while let Some(proposals) = nodes
        .iter_mut()
        .map(|node| node.propose())
        .collect::<Result<Option<Vec<Proposal>>, _>>()?
    {
        let agreed = Agreed::of(&proposals);
        for node in &mut nodes {
            node.absorb(&agreed);
        }
    }
    println!(
        "{:?}",
        nodes[0].iterate().status.ok_or("the solve has not ended")?
    );
    Ok(())
}
