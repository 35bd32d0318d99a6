//! What a run leaves in its folder, and how it is read back.

mod folder;
mod result;
mod summary;
mod tables;

use std::path::Path;
use std::time::Instant;

use anyhow::{Context, Result};

use crate::backend::Harvest;
use crate::plan::Plan;
pub use folder::RunFolder;
pub use result::{NodeResult, RunResult};
pub use summary::{outcome_sentence, summary};
pub use tables::{LinkRow, TraceRow, spreadsheet_text, write_table};

pub const RESULT_FILE: &str = "result.json";
const TRACE_FILE: &str = "trace.csv";
const LINKS_FILE: &str = "links.csv";
/// The format of result.json and run.json.
const FORMAT: u64 = 1;

/// A run's findings.
pub struct Run {
    pub result: RunResult,
    pub trace: Vec<TraceRow>,
    pub links: Vec<LinkRow>,
}

impl Run {
    pub fn assemble(plan: &Plan, harvest: Harvest, command: String) -> Self {
        let (trace, links) = (tables::trace(&harvest), tables::links(&harvest));
        Self { result: RunResult::assemble(plan, harvest, &links, command), trace, links }
    }

    /// Writes every file. result.json comes last, so a folder that has it is complete.
    pub fn write(&mut self, folder: &Path, started: Option<Instant>) -> Result<()> {
        let stamp = |result: &mut RunResult| {
            result.seconds.total = started.map_or(result.seconds.solve, |started| started.elapsed().as_secs_f64())
        };
        tables::write_all(self, folder)?;
        stamp(&mut self.result);
        crate::report::write_for_run(self, folder)?;
        stamp(&mut self.result);
        write_file(&folder.join(RESULT_FILE), self.result.to_json() + "\n")
    }

    pub fn read(folder: &Path) -> Result<Self> {
        Ok(Self {
            result: read_json(&folder.join(RESULT_FILE))?,
            trace: tables::read(&folder.join(TRACE_FILE))?,
            links: tables::read_links(&folder.join(LINKS_FILE))?,
        })
    }
}

/// Replaces a file whole, or not at all.
pub fn write_file(path: &Path, content: impl AsRef<[u8]>) -> Result<()> {
    let partial = path.with_extension("partial");
    let written = std::fs::write(&partial, content).and_then(|()| std::fs::rename(&partial, path));
    written.with_context(|| format!("cannot write {}; check the folder's permissions and free space", path.display()))
}

/// Reads one of our own JSON files, unless a later qdpj wrote it.
fn read_json<T: serde::de::DeserializeOwned>(path: &Path) -> Result<T> {
    #[derive(serde::Deserialize)]
    struct Versioned {
        format: u64,
    }
    let source = qdpj_formats::text::Source::read(path, qdpj_core::limits::FILE_BYTES)?;
    let damaged =
        |error: serde_json::Error| source.error(error.line(), format!("is damaged: {error}; restore it, or run again"));
    match serde_json::from_str(&source.text).map_err(damaged)? {
        Versioned { format } if format > FORMAT => {
            Err(source.fault(format!("has format {format}, but this qdpj reads format {FORMAT}; upgrade qdpj")).into())
        }
        _ => Ok(serde_json::from_str(&source.text).map_err(damaged)?),
    }
}
