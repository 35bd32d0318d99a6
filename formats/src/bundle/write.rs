//! Writes a bundle's folder, and computes the fingerprint that ties checkpoints to the bundle.

use qdpj_core::agreement::TreeLinks;

use super::{Bundle, CONFIG_FILE, Credentials, OutLink, TLS_FILES};
use crate::document::FORMAT;
use crate::document::writer::{Files, Put, integer, list};
use crate::tables::{coupling, solver};
use crate::text::units::format_duration;

impl Bundle {
    /// Returns the files of the bundle's folder. A portable bundle depends on no file outside it.
    pub fn to_files(&self, is_portable: bool) -> Files {
        let (mut top, mut files) = self.write_all_but_cost();
        top.put("cost", self.data.write("", is_portable, &mut files));
        files.add(CONFIG_FILE, top.to_string());
        files
    }

    /// Returns the files without `[cost]`, for a live node whose cost has not changed.
    pub fn to_files_without_cost(&self) -> Files {
        let (top, mut files) = self.write_all_but_cost();
        files.add(CONFIG_FILE, top.to_string());
        files
    }

    fn write_all_but_cost(&self) -> (toml::Table, Files) {
        let mut files = Files::default();
        let tls = self.tls.as_ref().map(|tls| tls.write(&mut files));
        let mut top = toml::Table::new();
        top.put("format", integer(FORMAT));
        top.put("run", self.run.as_str());
        top.put("name", self.name.as_str());
        top.put("index", integer(self.index));
        top.put("nodes", integer(self.nodes as u64));
        top.put_some("diameter", self.diameter.map(|hops| integer(hops as u64)));
        top.put("listen", self.listen.as_str());
        top.put_some("insecure", self.is_insecure.then_some(true));
        top.put_some("live", self.is_live.then_some(true));
        top.put("timeout", format_duration(self.timeout));
        top.put("wait", format_duration(self.wait));
        top.put(
            "checkpoint_interval",
            format_duration(self.checkpoint_interval),
        );
        if let Some(point) = &self.reference {
            top.put("reference", files.vector("reference", point));
        }
        top.put("in", self.incoming.clone());
        top.put("out", list(self.outgoing.iter().map(OutLink::write)));
        top.put_some("tree", self.tree.as_ref().map(|tree| self.tree_table(tree)));
        top.put_some("tls", tls);
        top.put("solver", solver::write(&self.settings));
        top.put(
            "coupling",
            coupling::write(&self.coupling, &[], "", &mut files),
        );
        (top, files)
    }

    /// Returns a hash of everything that decides the node's iterates. A checkpoint with another
    /// fingerprint belongs to a different problem.
    ///
    /// Addresses, links and the links' timeouts are left out, so they may change before a run is
    /// resumed.
    pub fn fingerprint(&self) -> u32 {
        let mut files = Files::default();
        // The written form is hashed, and not the user's text. So comments, the order of keys and
        // the formats of the arrays' files make no difference.
        let tables = [
            solver::write(&self.settings),
            coupling::write(&self.coupling, &[], "", &mut files),
            self.data.write("", false, &mut files),
        ];
        let mut hasher = crc32fast::Hasher::new();
        hasher.update(format!("{:?}", (&self.run, &self.name, self.nodes)).as_bytes());
        for (key, value) in tables.iter().flatten() {
            // Moving a bundle changes this path, but not the problem.
            if key != "command_folder" {
                hasher.update(format!("{key}={value}").as_bytes());
            }
        }
        // For a large array the table holds only a file's name, so the numbers are hashed here.
        for (_, content) in &files.0 {
            hasher.update(content);
        }
        hasher.finalize()
    }

    fn tree_table(&self, tree: &TreeLinks) -> toml::Table {
        // The tree refers to links by index, but the file names the neighbours.
        let sources: Vec<&str> = self.incoming.iter().map(String::as_str).collect();
        let targets = self.out_names();
        let sums_from = tree.sums_from.iter().map(|&link| sources[link]);
        let results_to = tree.results_to.iter().map(|&link| targets[link]);
        let mut keys = toml::Table::new();
        keys.put("sums_from", list(sums_from));
        keys.put_some("sum_to", tree.sum_to.map(|link| targets[link]));
        keys.put_some("result_from", tree.result_from.map(|link| sources[link]));
        keys.put("results_to", list(results_to));
        keys.put("hops", integer(tree.hops as u64));
        keys
    }
}

impl OutLink {
    fn write(&self) -> toml::Table {
        let mut keys = toml::Table::new();
        keys.put("name", self.name.as_str());
        keys.put_some("address", self.address.as_deref());
        self.model.write(&mut keys);
        keys
    }
}

impl Credentials {
    fn write(&self, files: &mut Files) -> toml::Table {
        let contents = [&self.authority, &self.certificate, &self.key];
        let mut keys = toml::Table::new();
        for ((key, file), content) in TLS_FILES.into_iter().zip(contents) {
            files.add(file, content.clone());
            keys.put(key, file);
        }
        keys
    }
}
