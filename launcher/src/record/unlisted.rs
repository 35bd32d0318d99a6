//! Recognizes qdpj's files in a folder that has no list of them, as version 0.1.0 left its folders.
//!
//! A file counts as qdpj's only if both its name and its content fit. The names here are those that
//! version 0.1.0 wrote, so new kinds of output are never added to them.

use std::path::Path;
use std::time::{Duration, SystemTime};

use qdpj_formats::Files;
use qdpj_formats::bundle::{Bundle, CONFIG_FILE};
use qdpj_formats::problem::TOPOLOGY_FILE;
use qdpj_formats::topology;

use super::layout::{MANIFEST_FILE, RESULT_FILE, bundle_prefix, log_name};
use super::list::Fingerprint;
use super::{Manifest, RunResult, read_json};

/// A run's tables, and how each begins.
const TABLES: [(&str, &str); 5] = [
    ("solution.csv", "node,variable,x\n"),
    (
        "trace.csv",
        "iteration,seconds,primal_residual,dual_residual,",
    ),
    ("links.csv", "from,to,messages,payload_bytes,"),
    ("prices.csv", "bus,price\n"),
    ("lines.csv", "branch,from,to,flow,limit,price"),
];
const SWEEP_START: &str = "run,status,repeats,objective,objective_min,";
const REPORT_PART: &str = "<style>:root{color-scheme:light dark;--ink:#1c2128;";
const CHART_START: &str = "<svg xmlns=\"http://www.w3.org/2000/svg\" class=\"q\" role=\"img\"";
/// The charts, each of which is an SVG file and a CSV file.
const CHARTS: [&str; 15] = [
    "charts/residuals-iteration",
    "charts/residuals-seconds",
    "charts/residuals-bytes",
    "charts/error",
    "charts/tuning",
    "charts/allocation",
    "charts/schedule",
    "charts/prices",
    "charts/graph",
    "charts/bytes",
    "charts/time",
    "charts/error-iteration",
    "charts/error-seconds",
    "charts/error-bytes",
    "figure-1",
];
/// A file counts as edited if it is this much newer than one that qdpj wrote after it. A smaller
/// difference can come from the order in which a folder was copied.
const COPY_ALLOWANCE: Duration = Duration::from_secs(2);

struct Search<'a> {
    folder: &'a Path,
    found: Vec<(String, Fingerprint)>,
}

/// Returns the entries that the folder's list would have.
pub(super) fn recognize(folder: &Path) -> Vec<(String, Fingerprint)> {
    let mut search = Search {
        folder,
        found: Vec::new(),
    };
    let manifest = search.json::<Manifest>(MANIFEST_FILE);
    // Nearly all keys of a result are optional, so another program's result.json could parse as
    // one. The version shows that it is qdpj's.
    let result = search
        .json::<RunResult>(RESULT_FILE)
        .filter(|result| !result.setup.version.is_empty());
    search.reports();
    // The tables' headers are too common to prove anything outside a run's folder.
    if manifest.is_some() || result.is_some() {
        search.tables();
    }
    let mut nodes = Vec::new();
    if let Some(result) = result {
        search.take_if(RESULT_FILE, |_| true);
        nodes.extend(result.nodes.into_iter().map(|node| node.name));
    }
    if let Some(manifest) = manifest {
        search.take_if(MANIFEST_FILE, |_| true);
        nodes.extend(search.problem());
        nodes.sort();
        nodes.dedup();
        for node in nodes {
            search.take_if(&log_name(&node), |_| true);
            search.bundle(&node, &manifest.run);
        }
    }
    search.found
}

impl Search<'_> {
    fn json<T: serde::de::DeserializeOwned>(&self, name: &str) -> Option<T> {
        let path = self.folder.join(name);
        path.is_file().then(|| read_json(&path).ok())?
    }

    fn content(&self, name: &str) -> Option<Vec<u8>> {
        let path = self.folder.join(name);
        path.is_file().then(|| std::fs::read(&path).ok())?
    }

    fn modified(&self, name: &str) -> Option<SystemTime> {
        self.folder.join(name).metadata().ok()?.modified().ok()
    }

    /// Lists a file with this content. If the file is newer than the one named `later`, which qdpj
    /// wrote after it, then it is listed as edited.
    fn take_unless_newer(&mut self, name: &str, content: &[u8], later: &str) {
        match self.modified(name).zip(self.modified(later)) {
            Some((own, later)) if own > later + COPY_ALLOWANCE => self.take_as_edited(name),
            _ => self.found.push((name.into(), Fingerprint::of(content))),
        }
    }

    /// Lists a file as qdpj's own if its content `fits`, and returns whether it did.
    fn take_if(&mut self, name: &str, fits: impl Fn(&[u8]) -> bool) -> bool {
        let content = self.content(name).filter(|content| fits(content));
        content
            .map(|content| self.found.push((name.into(), Fingerprint::of(&content))))
            .is_some()
    }

    fn take_as_edited(&mut self, name: &str) {
        self.found.push((name.into(), Fingerprint::Unknown));
    }

    fn reports(&mut self) {
        self.take_if("sweep.csv", |content| {
            content.starts_with(SWEEP_START.as_bytes())
        });
        self.take_if("report.html", |content| {
            String::from_utf8_lossy(content).contains(REPORT_PART)
        });
        for chart in CHARTS {
            if self.take_if(&format!("{chart}.svg"), |content| {
                content.starts_with(CHART_START.as_bytes())
            }) {
                // A chart's table has no fixed start, so it is recognized by its picture.
                self.take_if(&format!("{chart}.csv"), |_| true);
            }
        }
    }

    fn tables(&mut self) {
        for (name, start) in TABLES {
            let content = self.content(name);
            if let Some(content) = content.filter(|content| content.starts_with(start.as_bytes())) {
                self.take_unless_newer(name, &content, RESULT_FILE);
            }
        }
    }

    /// Lists the files of the stored problem, and returns its nodes' names. Writing the problem
    /// again in memory shows which files those are.
    fn problem(&mut self) -> Vec<String> {
        let Ok(problem) = topology::read_stored(&self.folder.join(TOPOLOGY_FILE)) else {
            // The files of an unreadable problem must not block the next run. They are found by
            // their quoted names, and count as edited so that they are kept.
            let topology = self.content(TOPOLOGY_FILE).unwrap_or_default();
            let topology = String::from_utf8_lossy(&topology);
            topology
                .split('"')
                .filter(|text| is_data_name(text))
                .for_each(|name| self.take_as_edited(name));
            self.take_as_edited(TOPOLOGY_FILE);
            return Vec::new();
        };
        for (name, content) in problem.to_files(false).0 {
            self.take_unless_newer(&name, &content, MANIFEST_FILE);
        }
        problem.nodes.into_iter().map(|node| node.name).collect()
    }

    /// Lists the files of a node's bundle, if the bundle belongs to this run.
    fn bundle(&mut self, node: &str, run: &str) {
        let prefix = bundle_prefix(node);
        let config = format!("{prefix}{CONFIG_FILE}");
        let Some(bundle) = Bundle::read(&self.folder.join(&config))
            .ok()
            .filter(|bundle| bundle.run == run)
        else {
            return;
        };
        self.take_if(&config, |_| true);
        // The bundle is written again in memory, which shows what other files it has.
        let Files(files) = bundle.to_files(true);
        for (name, content) in files.into_iter().filter(|(name, _)| name != CONFIG_FILE) {
            self.take_if(&format!("{prefix}{name}"), |found| found == content);
        }
    }
}

/// Whether version 0.1.0 could have stored part of a problem under this name.
fn is_data_name(name: &str) -> bool {
    let is_array = name.ends_with(".npy") || name.ends_with(".mtx");
    [
        "data/case.m",
        "data/graph.edgelist",
        "data/equals.npy",
        "data/lower.npy",
        "data/upper.npy",
    ]
    .contains(&name)
        || (name.starts_with("data/node") && is_array)
}
