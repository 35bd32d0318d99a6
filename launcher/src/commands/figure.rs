//! `qdpj paper-figure`: a sweep of the paper's benchmark and its baselines.

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::Result;
use qdpj_core::status::Status;

use super::batch::{Variant, conclude, prepare, run_all};
use super::output;
use crate::report;
use crate::terminal::say;

const BENCHMARK_FILE: &str = "benchmark.toml";
const PAPER_RHO: &str = "--rho=0.01";
const DELTAS: [&str; 4] = ["1e-3", "1e-4", "1e-5", "1e-6"];

#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// The folder to write [default: a new one under runs/]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// How many iterations each run with the paper's fixed rho takes
    #[arg(long, value_name = "K", default_value_t = 500)]
    iterations: u64,
    /// Draw the figure for this topology instead of the paper's benchmark
    #[arg(long, value_name = "FILE")]
    problem: Option<PathBuf>,
}

impl Arguments {
    pub fn execute(self) -> Result<ExitCode> {
        let out = output::folder_or_fresh(self.out.as_ref(), "paper-figure")?;
        let files = prepare(&out)?;
        report::ensure_room_for_figure(&files)?;
        let file = self.problem.clone().unwrap_or(out.join(BENCHMARK_FILE));
        // The runs read their problem from a file, so the built-in benchmark is written out.
        if self.problem.is_none() {
            files.write(BENCHMARK_FILE, super::example::BENCHMARK)?;
        }
        let Some(groups) = run_all(&variants(&file, self.iterations), 1, &out) else {
            return Ok(super::exit_code(Status::Failed));
        };
        let status = conclude(&groups, &files, &out)?;
        let figure = report::write_paper_figure(&groups, &files)?;
        say(format!("Wrote {}", figure.display()));
        Ok(status)
    }
}

/// The runs, in the order of the figure's legend. The report styles the curves by this order.
fn variants(file: &Path, iterations: u64) -> Vec<Variant> {
    let count = format!("--iterations={iterations}");
    let mut variants = Vec::new();
    for delta in DELTAS {
        let options = [PAPER_RHO, &count, &format!("--delta={delta}")];
        variants.push(variant(&format!("QDPJ Δ={delta}"), file, &options));
    }
    for delta in DELTAS {
        let step = format!("--delta={delta}");
        let options = [PAPER_RHO, &count, &step, "--method=central-quantized"];
        variants.push(variant(&format!("central Δ={delta}"), file, &options));
    }
    let options = [PAPER_RHO, &count, "--method=central"];
    variants.push(variant("central real-valued", file, &options));
    variants.push(variant("QDPJ self-tuned", file, &["--tolerance=1e-8"]));
    variants
}

fn variant(label: &str, file: &Path, options: &[&str]) -> Variant {
    let file = file.to_string_lossy();
    // `--verify` gives the optimum, from which the figure's error is measured.
    let words = [&[&*file, "--on=sim", "--verify"], options].concat();
    Variant {
        label: label.into(),
        words: words.into_iter().map(String::from).collect(),
    }
}
