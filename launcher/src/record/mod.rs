//! What a run leaves in its folder, and how it is read back.

mod folder;
mod inventory;
mod result;
mod summary;
mod tables;
mod unlisted;

use std::path::Path;
use std::time::Instant;

use anyhow::{Context, Result};

use crate::backend::RunOutcome;
use crate::plan::Plan;
pub use folder::RunFolder;
pub use inventory::{Inventory, set_aside};
pub use result::{NodeResult, RunResult};
pub use summary::{outcome_sentence, summary};
pub use tables::{LinkRow, TraceRow, spreadsheet_text, table_text};

pub const RESULT_FILE: &str = "result.json";
const SOLUTION_FILE: &str = "solution.csv";
const TRACE_FILE: &str = "trace.csv";
const LINKS_FILE: &str = "links.csv";
/// The bus prices and the binding lines of a power system.
const POWER_FILES: [&str; 2] = ["prices.csv", "lines.csv"];
/// The format of result.json and run.json.
const FORMAT: u64 = 1;

/// A run's findings.
pub struct Run {
    pub result: RunResult,
    pub trace: Vec<TraceRow>,
    pub links: Vec<LinkRow>,
}

impl Run {
    pub fn assemble(plan: &Plan, run_outcome: RunOutcome, command: String) -> Self {
        let (trace, links) = (tables::trace(&run_outcome), tables::links(&run_outcome));
        Self {
            result: RunResult::assemble(plan, run_outcome, &links, command),
            trace,
            links,
        }
    }

    /// Writes every file, and waits for the disk. result.json comes last, so a folder that has it
    /// is complete.
    pub fn write(&mut self, folder: &Inventory, started: Option<Instant>) -> Result<()> {
        let stamp = |result: &mut RunResult| {
            result.seconds.total = started.map_or(result.seconds.solve, |started| {
                started.elapsed().as_secs_f64()
            })
        };
        tables::write_all(self, folder)?;
        stamp(&mut self.result);
        crate::report::write_for_run(self, folder)?;
        stamp(&mut self.result);
        folder.write(RESULT_FILE, self.result.to_json() + "\n")?;
        folder.sync()
    }

    /// Refuses if someone else's file is in the way of what `write` writes.
    pub fn ensure_room(folder: &Inventory, has_power: bool) -> Result<()> {
        let power = POWER_FILES.into_iter().filter(|_| has_power);
        let mut names = [RESULT_FILE, SOLUTION_FILE, TRACE_FILE, LINKS_FILE]
            .into_iter()
            .chain(power);
        names.try_for_each(|name| folder.ensure_room(name))?;
        crate::report::ensure_room_for_run(folder)
    }

    pub fn read(folder: &Path) -> Result<Self> {
        Ok(Self {
            result: RunResult::read(folder)?,
            trace: tables::read(&folder.join(TRACE_FILE))?,
            links: tables::read_links(&folder.join(LINKS_FILE))?,
        })
    }
}

/// A short name for some content, which no other content has.
pub fn digest(content: &[u8]) -> String {
    let hash = ring::digest::digest(&ring::digest::SHA256, content);
    hash.as_ref()[..12]
        .iter()
        .map(|byte| format!("{byte:02x}"))
        .collect()
}

/// Replaces a file whole, or not at all. The caller has made sure that it may.
pub fn write_file(path: &Path, content: impl AsRef<[u8]>) -> Result<()> {
    let written = qdpj_node::disk::write_atomically(path, content.as_ref());
    written.with_context(|| {
        format!(
            "cannot write {}; check the folder's permissions and free space",
            path.display()
        )
    })
}

/// Reads one of our own JSON files, unless a later qdpj wrote it.
fn read_json<T: serde::de::DeserializeOwned>(path: &Path) -> Result<T> {
    #[derive(serde::Deserialize)]
    struct Versioned {
        format: u64,
    }
    let source = qdpj_formats::text::Source::read(path, qdpj_core::limits::FILE_BYTES)?;
    let damaged = |error: serde_json::Error| {
        source.error(
            error.line(),
            format!("is damaged: {error}; restore it, or run again"),
        )
    };
    match serde_json::from_str(&source.text).map_err(damaged)? {
        Versioned { format } if format > FORMAT => Err(source
            .fault(format!(
                "has format {format}, but this qdpj reads format {FORMAT}; upgrade qdpj"
            ))
            .into()),
        _ => Ok(serde_json::from_str(&source.text).map_err(damaged)?),
    }
}
