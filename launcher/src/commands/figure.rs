//! `qdpj paper-figure`: a sweep of the paper's benchmark and its baselines.

use std::path::{Path, PathBuf};

use anyhow::Result;

use super::sweep::{Variant, conclude, run_all};
use crate::record::{RunFolder, write_file};
use crate::report;
use crate::terminal::say;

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
    pub fn execute(self) -> Result<u8> {
        let out = self.out.map_or_else(|| RunFolder::fresh_path(Path::new("paper-figure")), Ok)?;
        let file = self.problem.clone().unwrap_or_else(|| out.join("benchmark.toml"));
        if self.problem.is_none() {
            std::fs::create_dir_all(&out)?;
            write_file(&file, super::example::BENCHMARK)?;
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
        let mut variants =
            Vec::from(DELTAS.map(|delta| variant(format!("QDPJ Δ={delta}"), format!("{paper} --delta={delta}"))));
        variants.extend(DELTAS.map(|delta| {
            variant(format!("central Δ={delta}"), format!("{paper} --delta={delta} --method=central-quantized"))
        }));
        variants.push(variant("central real-valued".into(), format!("{paper} --method=central")));
        variants.push(variant("QDPJ self-tuned".into(), "--tolerance=1e-8".into()));
        let groups = run_all(&variants, 1, &out)?;
        let status = conclude(&groups, &out)?;
        say(format!("Wrote {}", report::write_paper_figure(&groups, &out)?.display()));
        Ok(status)
    }
}
