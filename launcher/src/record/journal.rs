//! What a live network keeps in its folder, besides the files of any run.
//!
//! - live.bin holds the newest problem, and the point from which its solve starts. It is replaced
//!   before that solve, so a resumed network repeats the solve to the same bits.
//! - series.bin holds the steps of `--series`, so that resuming does not need the user's table.
//! - solves.jsonl gains a line with the result of each solve.

use std::fs::File;
use std::io::{BufRead, BufReader, Write};
use std::os::unix::fs::FileExt;
use std::path::Path;

use anyhow::{Context, Result, anyhow, ensure};
use qdpj_core::agreement::identify;
use qdpj_core::limits::STORED_BYTES;
use qdpj_formats::change::series::Series;
use qdpj_formats::problem::{Origin, Problem, TOPOLOGY_FILE};
use qdpj_formats::text::read_bytes;
use qdpj_formats::{Files, topology};
use qdpj_node::engine::sealed::{self, Seal, Unusable};
use serde::{Deserialize, Serialize};

use super::{Inventory, RunFolder, RunResult};
use crate::plan::{History, Plan};

const STATE_FILE: &str = "live.bin";
const SERIES_FILE: &str = "series.bin";
const SOLVES_FILE: &str = "solves.jsonl";
/// Any change to [`State`] or to what it holds needs a new format, and a reader for the old.
const SEAL: Seal = Seal {
    magic: b"qdpjlive",
    format: 1,
};
/// A change to [`Series`] needs a new format too. Format 1 had only the values of `equals` for each
/// solve.
const SERIES_SEAL: Seal = Seal { format: 2, ..SEAL };

/// The content of live.bin.
#[derive(Serialize, Deserialize)]
struct State {
    solve: u64,
    /// The problem's files. It is `None` while the folder's own topology still gives the problem.
    topology: Option<Files>,
    history: History,
    has_series: bool,
}

/// The solve that a live network had reached, from which it can be resumed.
pub struct Position {
    pub solve: u64,
    pub problem: Problem,
    pub history: History,
    pub series: Option<Series>,
}

/// Writes the files of a live network.
pub struct Journal<'a> {
    files: &'a Inventory,
    fingerprint: u32,
    has_series: bool,
    solves: File,
}

/// Ties a sealed file to its run, so that the file of another run is refused.
fn fingerprint(run: &str) -> u32 {
    identify(run) as u32
}

impl<'a> Journal<'a> {
    /// Opens the journal of a network that is about to start, or to be resumed.
    pub fn open(folder: &'a RunFolder, run: &str, series: Option<&Series>) -> Result<Self> {
        let files = &folder.files;
        files.ensure_room(STATE_FILE)?;
        if let Some(series) = series {
            files.write(SERIES_FILE, SERIES_SEAL.close(fingerprint(run), series))?;
        }
        let mut solves = files.append(SOLVES_FILE)?;
        // A crash may have cut the last line short. The next result must not be joined to it.
        if is_torn(&files.path(SOLVES_FILE)) {
            solves.write_all(b"\n")?;
        }
        Ok(Self {
            files,
            fingerprint: fingerprint(run),
            has_series: series.is_some(),
            solves,
        })
    }

    /// Stores the plan of the solve with this number, and waits for the disk.
    pub fn keep(&self, solve: u64, plan: &Plan) -> Result<()> {
        // A benchmark or a case that no change has touched is stored as its source, which the
        // folder has already.
        let is_listed = plan.problem.origin.is_listed();
        let state = State {
            solve,
            topology: is_listed.then(|| plan.problem.to_files(false)),
            history: plan.history.clone(),
            has_series: self.has_series,
        };
        let bytes = SEAL.close(self.fingerprint, &state);
        // `read_sealed` refuses a larger file, so such a change is refused while that is harmless.
        ensure!(
            bytes.len() <= STORED_BYTES,
            "the network would take more than the limit of {} MiB in {STATE_FILE}, and could not \
             be resumed; use fewer rows, variables or nodes",
            STORED_BYTES >> 20
        );
        self.files.replace(STATE_FILE, &bytes)
    }

    /// Appends a solve's result, which is one line, and waits for the disk.
    pub fn record(&mut self, line: &str) -> Result<()> {
        let written = self.solves.write_all(format!("{line}\n").as_bytes());
        written
            .and_then(|()| self.solves.sync_data())
            .with_context(|| {
                let path = self.files.path(SOLVES_FILE);
                format!("cannot write {}; check the free space", path.display())
            })
    }
}

/// Whether a file's last line was cut short.
fn is_torn(path: &Path) -> bool {
    // An empty or unreadable file leaves this newline as it is, and so counts as whole.
    let mut last = [b'\n'];
    if let Ok(file) = File::open(path)
        && let Ok(entry) = file.metadata()
        && let Some(end) = entry.len().checked_sub(1)
    {
        let _ = file.read_at(&mut last, end);
    }
    last != *b"\n"
}

impl Position {
    pub fn read(folder: &Path, run: &str) -> Result<Self> {
        let state: State = read_sealed(&folder.join(STATE_FILE), &SEAL, run, |_, body| {
            sealed::decode(body)
        })?;
        let first = topology::read_stored(&folder.join(TOPOLOGY_FILE));
        let problem = match state.topology {
            Some(files) => Problem {
                // The folder's topology is still read for its power grid, which live.bin does not
                // hold.
                origin: first.map_or(Origin::Nodes, |first| first.origin.changed()),
                ..topology::from_files(files, folder)?
            },
            None => first?,
        };
        // The history is matched to the nodes by position, so an edited topology could shift it.
        ensure!(
            problem.nodes.len() == state.history.members.len(),
            "{} has other nodes than the network had; restore it",
            folder.join(TOPOLOGY_FILE).display()
        );
        let series = state
            .has_series
            .then(|| read_sealed(&folder.join(SERIES_FILE), &SERIES_SEAL, run, decode_series));
        Ok(Self {
            solve: state.solve,
            problem,
            history: state.history,
            series: series.transpose()?,
        })
    }
}

fn decode_series(format: u32, body: &[u8]) -> Result<Series, Unusable> {
    match format {
        1 => sealed::decode(body).map(Series::of_equalities),
        _ => sealed::decode(body),
    }
}

/// Reads a file that is sealed for this run. `decode` is given the file's format and its body.
fn read_sealed<T>(
    path: &Path,
    seal: &Seal,
    run: &str,
    decode: impl FnOnce(u32, &[u8]) -> Result<T, Unusable>,
) -> Result<T> {
    let bytes = read_bytes(path, STORED_BYTES as u64)?;
    let opened = seal.open(fingerprint(run), &bytes);
    opened
        .and_then(|(format, body)| decode(format, body))
        .map_err(|reason| {
            let path = path.display();
            anyhow!("{path} cannot be used, since {reason}; restore it, or start a new network")
        })
}

/// Whether this is the folder of a live network.
pub fn is_live(folder: &Path) -> bool {
    RunFolder::is_one(folder) && folder.join(SOLVES_FILE).is_file()
}

/// The results of a live network, one at a time. A line that a crash has cut short is left out.
pub fn solves(folder: &Path) -> Result<impl Iterator<Item = RunResult>> {
    let path = folder.join(SOLVES_FILE);
    let file = File::open(&path).with_context(|| format!("cannot read {}", path.display()))?;
    let lines = BufReader::new(file).split(b'\n').map_while(Result::ok);
    Ok(lines.filter_map(|line| serde_json::from_slice(&line).ok()))
}
