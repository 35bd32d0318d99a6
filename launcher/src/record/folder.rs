//! A run's folder: how it is named, claimed for one run, and tidied afterwards.

use std::fs::File;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use qdpj_formats::Files;
use qdpj_formats::bundle::CONFIG_FILE;
use qdpj_formats::names::file_name;

use super::layout::{MANIFEST_FILE, NODES, bundle_prefix, log_name};
use super::{Inventory, Manifest, Run, read_json};
use crate::backend::NodeFiles;
use crate::plan::Plan;
use crate::settings::Backend;

/// Makes a folder and its missing parents, and syncs them so that they survive a power cut.
pub fn make_folder(path: &Path) -> std::io::Result<()> {
    let is_missing = |folder: &&Path| *folder != Path::new("") && !folder.exists();
    // A new folder's name is stored in its parent, so the parent is what must be synced. The list
    // is taken first, while those folders are still missing.
    let missing: Vec<&Path> = path.ancestors().take_while(is_missing).collect();
    std::fs::create_dir_all(path)?;
    missing
        .into_iter()
        .try_for_each(|folder| qdpj_node::disk::sync_folder(&folder.join("..")))
}

/// The time in UTC, as in 20250131-235959.
fn time_stamp() -> String {
    let time = humantime::format_rfc3339_seconds(std::time::SystemTime::now()).to_string();
    time.replace([':', '-', 'Z'], "").replace('T', "-")
}

pub struct RunFolder {
    pub path: PathBuf,
    pub files: Inventory,
    /// This lock is held while the run lasts, so that the run is not resumed or overwritten
    /// meanwhile.
    _lock: File,
}

impl RunFolder {
    /// Makes a new folder under runs/, named after the problem's file and the time.
    pub fn fresh_path(file: &Path) -> Result<PathBuf> {
        let name = file.file_stem().unwrap_or_default().to_string_lossy();
        let stem = format!("{name}-{}", time_stamp());
        let unwritable =
            "cannot make a folder under runs/; give --out a folder that you can write to";
        make_folder(Path::new("runs")).context(unwritable)?;
        // Runs may start within the same second. Only one of them succeeds in creating each name.
        for attempt in 1.. {
            let path = Path::new("runs").join(match attempt {
                1 => stem.clone(),
                _ => format!("{stem}-{attempt}"),
            });
            match std::fs::create_dir(&path) {
                Err(error) if error.kind() == std::io::ErrorKind::AlreadyExists => {}
                made => return made.map(|()| path).context(unwritable),
            }
        }
        bail!(unwritable)
    }

    /// Whether `path` is a run folder.
    pub fn is_one(path: &Path) -> bool {
        path.join(MANIFEST_FILE).is_file()
    }

    /// The advice for a run that has no result. The folder's lock shows whether it is under way.
    pub fn remedy_for_no_result(path: &Path) -> &'static str {
        match File::open(path).map(|folder| folder.try_lock_shared()) {
            Ok(Err(std::fs::TryLockError::WouldBlock)) => "the run is under way, so wait for it",
            _ => "the run did not end, so use `qdpj resume`",
        }
    }

    fn lock(path: &Path) -> Result<Self> {
        let lock = File::open(path)
            .with_context(|| format!("cannot open the folder {}", path.display()))?;
        // Some network file systems have no locks, which is no reason to refuse.
        ensure!(
            !matches!(lock.try_lock(), Err(std::fs::TryLockError::WouldBlock)),
            "a run is under way in {}; wait for it or stop it",
            path.display()
        );
        Ok(Self {
            path: path.into(),
            files: Inventory::open(path)?,
            _lock: lock,
        })
    }

    /// Claims a folder for a new run. An earlier run in it stays as it is until `begin`.
    pub fn create(path: &Path, may_overwrite: bool) -> Result<Self> {
        let shown = path.display();
        make_folder(path)
            .with_context(|| format!("cannot make the folder {shown}; give --out another"))?;
        let folder = Self::lock(path)?;
        // The folder is locked before this look, so that two runs cannot both find it empty.
        if path.read_dir()?.next().is_some() {
            ensure!(
                folder.files.has(MANIFEST_FILE),
                "{shown} is not empty, and holds no run; give --out a new folder"
            );
            ensure!(
                may_overwrite,
                "{shown} holds an earlier run; give --out a new folder, or add --overwrite"
            );
        }
        Ok(folder)
    }

    /// Stores the plan, in place of any earlier run. It waits for the disk, since `resume` will
    /// need the plan.
    pub fn begin(&self, plan: &Plan, command: &str) -> Result<()> {
        let problem = plan.problem.to_files(false);
        for (name, content) in &problem.0 {
            // The user's own topology may lie in the folder under this very name. It is no obstacle
            // if it has the same content.
            if !self.files.is_provided(name, content) {
                self.files.ensure_room(name)?;
            }
        }
        // The earlier run is removed only after those checks, so a refusal leaves it whole.
        self.discard_bundles(NODES)?;
        // run.json is replaced and never removed, so that the folder stays a run folder throughout.
        self.files.remove(|name| name != MANIFEST_FILE)?;
        let manifest = serde_json::to_string_pretty(&Manifest::of(plan, command))?;
        self.files.write(MANIFEST_FILE, manifest)?;
        self.files.keep_all(problem)
    }

    /// Refuses if a file of the user's is in the way of the run's output. Checking this before the
    /// solve keeps a finished solve from being lost.
    pub fn ensure_room(&self, plan: &Plan) -> Result<()> {
        for node in &plan.problem.nodes {
            self.files.ensure_room(&log_name(&node.name))?;
            // Only these two backends keep the nodes' bundles in the run folder.
            if matches!(plan.launch.on, Backend::Processes | Backend::Docker) {
                self.files
                    .ensure_room(&(bundle_prefix(&node.name) + CONFIG_FILE))?;
            }
        }
        Run::ensure_room(&self.files, plan.problem.origin.has_grid())
    }

    /// Claims the folder of an earlier run.
    pub fn open(path: &Path) -> Result<(Self, Manifest)> {
        ensure!(
            Self::is_one(path),
            "{} is no run folder, since it has no {MANIFEST_FILE}; give the folder that `qdpj \
             run` named",
            path.display()
        );
        let manifest: Manifest = read_json(&path.join(MANIFEST_FILE))?;
        // The run's name is passed to other machines, so it may hold only letters and digits.
        ensure!(
            manifest.run.chars().all(|c| c.is_ascii_alphanumeric()),
            "{}: `run` is damaged; restore the file",
            path.join(MANIFEST_FILE).display()
        );
        Ok((Self::lock(path)?, manifest))
    }

    /// Ends a run's use of the folder. Errors are ignored, since they do not affect the results.
    pub fn tidy(&self, is_final: bool) {
        if is_final {
            let _ = self.discard_bundles(NODES);
        }
        let _ = self.files.close_logs();
    }

    /// Removes the bundles whose paths start with `prefix`, with their keys and checkpoints. Only a
    /// resumed run would need them.
    fn discard_bundles(&self, prefix: &str) -> Result<()> {
        // The nodes write their checkpoints themselves, so the inventory does not list those.
        for name in self.files.names() {
            if let Some(bundle) = name.strip_suffix(CONFIG_FILE)
                && name.starts_with(prefix)
                && self.files.has(&name)
            {
                qdpj_node::remove_leftovers(&self.files.path(bundle));
            }
        }
        self.files.remove(|name| name.starts_with(prefix))
    }
}

impl NodeFiles for RunFolder {
    fn write_bundle(&self, name: &str, files: Files) -> Result<PathBuf> {
        self.files.write_all(&bundle_prefix(name), files)?;
        Ok(self.path.join(NODES).join(file_name(name)))
    }

    fn discard_bundle(&self, name: &str) {
        let _ = self.discard_bundles(&bundle_prefix(name));
    }

    fn discard_log(&self, name: &str) {
        let log = log_name(name);
        let _ = self.files.remove(|name| name == log);
    }

    fn open_log(&self, name: &str) -> Result<File> {
        self.files.append(&log_name(name))
    }

    fn log_path(&self, name: &str) -> PathBuf {
        self.files.path(&log_name(name))
    }
}
