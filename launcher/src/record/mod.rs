//! What a run leaves in its folder, and how that is read back.
//!
//! A [`Run`] holds the findings of one solve:
//!
//! - `assemble` makes its result from the nodes' outcomes, with the status that `ending` finds.
//! - `traffic` adds up its trace and its links, and `schedule` each node's part in each row.
//! - `result` and `tables` are its files. `summary` and `advice` put it into words.
//!
//! A [`RunFolder`] is where those findings go:
//!
//! - `folder` claims it for a run, `layout` names its files, and `manifest` is its run.json.
//! - `journal` keeps the further files of a live network.
//! - Every file is written through the `inventory`, which never destroys a file of the user's. It
//!   knows qdpj's own files from a `list`, or in old folders from `unlisted`.

mod advice;
mod assemble;
mod ending;
mod folder;
mod inventory;
pub mod journal;
mod layout;
mod list;
mod manifest;
mod result;
mod schedule;
mod summary;
mod tables;
mod traffic;
mod unlisted;

use std::path::Path;

use anyhow::Result;
use qdpj_formats::text::Source;
use serde::de::DeserializeOwned;

use crate::backend::RunOutcome;
use crate::plan::Plan;
pub use folder::{RunFolder, make_folder};
pub use inventory::{Inventory, set_aside, write_file};
pub use layout::RESULT_FILE;
use layout::{LINKS_FILE, POWER_FILES, SOLUTION_FILE, TRACE_FILE};
pub use manifest::Manifest;
pub use result::{Clock, NodeResult, RunResult};
pub use schedule::Schedule;
pub use summary::{outcome_sentence, solve_line, summary, values};
pub use tables::{LinkRow, TraceRow, spreadsheet_text, table_text};

/// The number of the format of result.json and run.json.
const FORMAT: u64 = 1;

/// A run's findings.
pub struct Run {
    pub result: RunResult,
    pub trace: Vec<TraceRow>,
    pub links: Vec<LinkRow>,
    /// The schedule is not stored, since it follows from the problem and the result.
    pub schedule: Option<Schedule>,
}

impl Run {
    /// Makes the findings from what a backend has brought back. `command` repeats the run.
    pub fn assemble(plan: &Plan, run_outcome: RunOutcome, command: String) -> Self {
        let links = traffic::links(&run_outcome);
        let result = assemble::result(plan, &run_outcome, &links, command);
        Self {
            schedule: Schedule::of(&plan.problem, &result),
            result,
            trace: traffic::trace(&run_outcome),
            links,
        }
    }

    /// Writes result.json, and waits for the disk.
    pub fn write_result(&self, folder: &Inventory) -> Result<()> {
        folder.write(RESULT_FILE, self.result.to_json() + "\n")?;
        folder.sync()
    }

    /// Refuses if someone else's file is in the way of the tables or the result.
    pub fn ensure_room(folder: &Inventory, has_power: bool) -> Result<()> {
        let power = POWER_FILES.into_iter().filter(|_| has_power);
        [RESULT_FILE, SOLUTION_FILE, TRACE_FILE, LINKS_FILE]
            .into_iter()
            .chain(power)
            .try_for_each(|name| folder.ensure_room(name))
    }

    pub fn read(folder: &Path) -> Result<Self> {
        Ok(Self {
            result: RunResult::read(folder)?,
            trace: tables::read(&folder.join(TRACE_FILE))?,
            links: tables::read_links(&folder.join(LINKS_FILE))?,
            schedule: None,
        })
    }
}

/// Reads one of our own JSON files, unless a later qdpj wrote it.
fn read_json<T: DeserializeOwned>(path: &Path) -> Result<T> {
    #[derive(serde::Deserialize)]
    struct Versioned {
        format: u64,
    }
    let source = Source::read(path, qdpj_core::limits::FILE_BYTES)?;
    // The format is read by itself first, so that a newer file is not called damaged.
    let Versioned { format } = parse_json(&source)?;
    if format > FORMAT {
        let message =
            format!("has format {format}, but this qdpj reads format {FORMAT}; upgrade qdpj");
        return Err(source.fault(message).into());
    }
    parse_json(&source)
}

fn parse_json<T: DeserializeOwned>(source: &Source) -> Result<T> {
    serde_json::from_str(&source.text).map_err(|error| {
        let message = format!("is damaged: {error}; restore it, or run again");
        source.error(error.line(), message).into()
    })
}
