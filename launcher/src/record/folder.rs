//! A run's folder: how it is named, claimed and laid out.

use std::fs::File;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use qdpj_formats::names::file_name;
use qdpj_formats::problem::TOPOLOGY_FILE;
use serde::{Deserialize, Serialize};

use super::{FORMAT, read_json, write_file};
use crate::options::LaunchOptions;
use crate::plan::Plan;

const MANIFEST_FILE: &str = "run.json";
const LOGS: &str = "logs";
/// The bundles and checkpoints of a run that has not finished.
const NODES: &str = "nodes";
/// All that a run makes, and so all that overwriting it removes.
const OWN: [&str; 13] = [
    super::RESULT_FILE,
    super::TRACE_FILE,
    super::LINKS_FILE,
    "solution.csv",
    "prices.csv",
    "lines.csv",
    "report.html",
    TOPOLOGY_FILE,
    "charts",
    "data",
    "program",
    LOGS,
    NODES,
];

/// With the folder's topology, all that is needed to repeat or resume a run.
#[derive(Serialize, Deserialize)]
pub struct Manifest {
    format: u64,
    pub run: String,
    /// The command line that started it.
    pub command: String,
    pub options: LaunchOptions,
}

pub struct RunFolder {
    pub path: PathBuf,
    /// Held while the run lasts, so that it is not resumed or overwritten meanwhile.
    _lock: File,
}

impl RunFolder {
    /// A new path under runs/, named after the problem's file and the time.
    pub fn fresh_path(file: &Path) -> Result<PathBuf> {
        let time = humantime::format_rfc3339_seconds(std::time::SystemTime::now())
            .to_string()
            .replace([':', '-', 'Z'], "")
            .replace('T', "-");
        let stem = format!("{}-{time}", file.file_stem().unwrap_or_default().to_string_lossy());
        let unwritable = "cannot make a folder under runs/; give --out a folder that you can write to";
        std::fs::create_dir_all("runs").context(unwritable)?;
        for attempt in 1.. {
            let path = Path::new("runs").join(if attempt == 1 { stem.clone() } else { format!("{stem}-{attempt}") });
            match std::fs::create_dir(&path) {
                Err(error) if error.kind() == std::io::ErrorKind::AlreadyExists => {}
                made => return made.map(|()| path).context(unwritable),
            }
        }
        bail!(unwritable)
    }

    pub fn is_one(path: &Path) -> bool {
        path.join(MANIFEST_FILE).is_file()
    }

    fn lock(path: &Path) -> Result<Self> {
        let lock = File::open(path).with_context(|| format!("cannot open the folder {}", path.display()))?;
        // Some network file systems have no locks, which is no reason to refuse.
        ensure!(
            !matches!(lock.try_lock(), Err(std::fs::TryLockError::WouldBlock)),
            "a run is under way in {}; wait for it or stop it",
            path.display()
        );
        Ok(Self { path: path.into(), _lock: lock })
    }

    /// Claims a folder for a new run, and stores the plan in it.
    pub fn create(path: &Path, may_overwrite: bool, plan: &Plan, command: &str) -> Result<Self> {
        std::fs::create_dir_all(path)
            .with_context(|| format!("cannot make the folder {}; give --out another", path.display()))?;
        let (folder, files) = (Self::lock(path)?, plan.problem.to_files(false));
        if path.read_dir()?.next().is_some() {
            ensure!(Self::is_one(path), "{} is not empty, and holds no run; give --out a new folder", path.display());
            ensure!(
                may_overwrite,
                "{} holds an earlier run; give --out a new folder, or add --overwrite",
                path.display()
            );
            for own in OWN.map(|name| path.join(name)).iter().filter(|own| own.exists()) {
                std::fs::remove_file(own)
                    .or_else(|_| std::fs::remove_dir_all(own))
                    .with_context(|| format!("cannot remove {}", own.display()))?;
            }
        }
        files.write_to(path)?;
        let mut options = plan.options.clone();
        // A run may be resumed from any working directory.
        let absolute = |path: &Path| path.canonicalize().ok().filter(|path| path.is_file());
        options.node_binary = options.node_binary.map(|path| absolute(&path).unwrap_or(path));
        options.nodes.hosts = options
            .nodes
            .hosts
            .map(|hosts| absolute(Path::new(&hosts)).map_or(hosts, |path| path.to_string_lossy().into()));
        write_file(
            &path.join(MANIFEST_FILE),
            serde_json::to_string_pretty(&Manifest {
                format: FORMAT,
                run: plan.run.clone(),
                command: command.into(),
                options,
            })?,
        )?;
        Ok(folder)
    }

    /// Claims the folder of an earlier run.
    pub fn open(path: &Path) -> Result<(Self, Manifest)> {
        ensure!(
            Self::is_one(path),
            "{} is no run folder, since it has no {MANIFEST_FILE}; give the folder that `qdpj run` named",
            path.display()
        );
        let manifest: Manifest = read_json(&path.join(MANIFEST_FILE))?;
        // The name goes into commands on other machines.
        ensure!(
            manifest.run.bytes().all(|byte| byte.is_ascii_alphanumeric()),
            "{}: `run` is damaged; restore the file",
            path.join(MANIFEST_FILE).display()
        );
        Ok((Self::lock(path)?, manifest))
    }

    pub fn bundle(&self, name: &str) -> PathBuf {
        self.path.join(NODES).join(file_name(name))
    }

    /// Removes the bundles, keys and checkpoints, which only a resumed run would need.
    pub fn discard_bundles(&self) {
        let _ = std::fs::remove_dir_all(self.path.join(NODES));
    }

    pub fn log(&self, name: &str) -> PathBuf {
        self.path.join(LOGS).join(file_name(name) + ".log")
    }

    pub fn open_log(&self, name: &str) -> Result<File> {
        let open = || {
            std::fs::create_dir_all(self.path.join(LOGS))
                .and_then(|()| File::options().create(true).append(true).open(self.log(name)))
        };
        open().with_context(|| format!("cannot write {}", self.log(name).display()))
    }
}
