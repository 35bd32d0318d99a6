//! run.json, which says how a run was started.

use std::path::{Path, PathBuf};

use qdpj_formats::graphs::Recipe;
use serde::{Deserialize, Serialize};

use super::FORMAT;
use crate::plan::Plan;
use crate::settings::LaunchSettings;

/// Together with the folder's topology, this is all that is needed to repeat or resume a run.
#[derive(Serialize, Deserialize)]
pub struct Manifest {
    format: u64,
    /// The run's secret name.
    pub run: String,
    /// The command line that started the run.
    pub command: String,
    pub options: LaunchSettings,
    /// How the graph was generated. The stored topology only lists its links.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub graph: Option<Recipe>,
}

impl Manifest {
    pub(super) fn of(plan: &Plan, command: &str) -> Self {
        let mut options = plan.launch.clone();
        // Paths are made absolute, since a run may be resumed from any working directory.
        options.node_binary = options
            .node_binary
            .map(|path| absolute_file(&path).unwrap_or(path));
        // `--hosts` may be a list of names, which is no file and so stays as it is.
        options.nodes.hosts = options.nodes.hosts.map(|hosts| {
            absolute_file(Path::new(&hosts)).map_or(hosts, |path| path.to_string_lossy().into())
        });
        Self {
            format: FORMAT,
            run: plan.run.clone(),
            command: command.into(),
            options,
            graph: plan.problem.recipe,
        }
    }
}

fn absolute_file(path: &Path) -> Option<PathBuf> {
    path.canonicalize().ok().filter(|path| path.is_file())
}
