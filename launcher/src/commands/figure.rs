//! `qdpj paper-figure`: a sweep of the paper's benchmark and its baselines.

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::Result;

use super::sweep::{Variant, conclude, prepare, run_all};
use crate::record::RunFolder;
use crate::report;
use crate::terminal::say;

const BENCHMARK_FILE: &str = "benchmark.toml";
const DELTAS: [&str; 4] = ["1e-3", "1e-4", "1e-5", "1e-6"];

#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// The folder to write [default: a new one under runs/]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// The iterations of each run at the paper's parameters
    #[arg(long, value_name = "K", default_value_t = 500)]
    iterations: u64,
    /// Another problem in place of the benchmark
    #[arg(long, value_name = "FILE")]
    problem: Option<PathBuf>,
}

impl Arguments {
    pub fn execute(self) -> Result<ExitCode> {
        let out = self
            .out
            .map_or_else(|| RunFolder::fresh_path(Path::new("paper-figure")), Ok)?;
        let files = prepare(&out)?;
        report::ensure_room_for_figure(&files)?;
        let file = self
            .problem
            .clone()
            .unwrap_or_else(|| out.join(BENCHMARK_FILE));
        if self.problem.is_none() {
            files.write(BENCHMARK_FILE, super::example::BENCHMARK)?;
        }
        let variant = |label: String, options: String| {
            let words = [file.to_string_lossy().as_ref(), "--on=sim", "--verify"]
                .into_iter()
                .chain(options.split_whitespace())
                .map(String::from)
                .collect();
            Variant { label, words }
        };
        let paper = format!("--rho=0.01 --iterations={}", self.iterations);
        let mut variants = Vec::from(DELTAS.map(|delta| {
            variant(
                format!("QDPJ Δ={delta}"),
                format!("{paper} --delta={delta}"),
            )
        }));
        variants.extend(DELTAS.map(|delta| {
            variant(
                format!("central Δ={delta}"),
                format!("{paper} --delta={delta} --method=central-quantized"),
            )
        }));
        variants.push(variant(
            "central real-valued".into(),
            format!("{paper} --method=central"),
        ));
        variants.push(variant("QDPJ self-tuned".into(), "--tolerance=1e-8".into()));
        let groups = run_all(&variants, 1, &out);
        let status = conclude(&groups, &files, &out)?;
        say(format!(
            "Wrote {}",
            report::write_paper_figure(&groups, &files)?.display()
        ));
        Ok(status)
    }
}
