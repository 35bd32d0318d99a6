//! `replay_steps TOPOLOGY STEPS RESULTS` has the first node take the steps that `record_steps`
//! wrote. For each step it writes the resulting point and the seconds taken, as doubles. `bench/run
//! steps` uses this program.

use std::error::Error;
use std::path::Path;
use std::time::Instant;

use qdpj_core::Step;
use qdpj_formats::topology;

fn main() -> Result<(), Box<dyn Error>> {
    let [_, topology, steps, results] = &std::env::args().collect::<Vec<_>>()[..] else {
        return Err("usage: replay_steps TOPOLOGY STEPS RESULTS".into());
    };
    let terms = topology::read(Path::new(topology), &Default::default())?
        .nodes
        .swap_remove(0)
        .data
        .terms;
    let numbers: Vec<f64> = std::fs::read(steps)?
        .as_chunks()
        .0
        .iter()
        .copied()
        .map(f64::from_le_bytes)
        .collect();
    let (mut x, mut multipliers) = (vec![0.0; terms.variables()], Vec::<f64>::new());
    let mut cost = terms.into_cost();
    let mut bytes = Vec::new();
    for recorded in numbers.chunks_exact(2 * x.len() + 1) {
        let (center, weights) = recorded.split_at(x.len());
        let step = Step::new(weights[x.len()], &weights[..x.len()]);
        let started = Instant::now();
        cost.prox_from(center, step, &mut x, &mut multipliers)?;
        let seconds = started.elapsed().as_secs_f64();
        bytes.extend(
            x.iter()
                .chain([&seconds])
                .flat_map(|number| number.to_le_bytes()),
        );
    }
    Ok(std::fs::write(results, bytes)?)
}
