//! A bundle: one node's configuration, in a folder with that node's data and nothing of another's.

use std::path::{Path, PathBuf};
use std::time::Duration;

use qdpj_core::agreement::TreePlace;
use qdpj_core::limits;
use qdpj_core::problem::{Coupling, Settings};

use crate::arrays::{Array, Shape};
use crate::budget::Budget;
use crate::document::{self, FORMAT, Field, Table};
use crate::link::{self, LinkModel, format_duration};
use crate::node_data::{self, NodeData};
use crate::text::{Result, Source, quote, read_bytes};
use crate::writer::{Files, integer, table};
use crate::{names, shared};

/// The name of the configuration in a bundle's folder.
pub const CONFIG_FILE: &str = "node.toml";
/// How long a peer may be silent, unless the configuration says.
pub const DEFAULT_TIMEOUT: Duration = Duration::from_secs(30);
/// How long a node that was started by hand waits for a neighbour to start, or to start again.
pub const DEFAULT_WAIT: Duration = Duration::from_secs(3600);
/// The least time between checkpoints, unless the configuration says.
pub const DEFAULT_CHECKPOINT_INTERVAL: Duration = Duration::from_secs(1);

const KEYS: &[&str] = &[
    "format",
    "run",
    "name",
    "index",
    "nodes",
    "listen",
    "in",
    "out",
    "diameter",
    "tree",
    "tls",
    "insecure",
    "timeout",
    "wait",
    "checkpoint_interval",
    "reference",
    "solver",
    "coupling",
    "cost",
];
const TLS_FILES: [(&str, &str); 3] = [
    ("authority", "authority.pem"),
    ("certificate", "node.pem"),
    ("key", "node.key"),
];

/// A link that this node dials.
#[derive(Clone, Debug, PartialEq)]
pub struct OutLink {
    /// The neighbour.
    pub name: String,
    /// Its host:port, unless a launcher will tell it.
    pub address: Option<String>,
    /// What to add to the real network.
    pub model: LinkModel,
}

/// A node's credentials, as PEM text.
#[derive(Clone, Debug, PartialEq)]
pub struct Credentials {
    /// The run's authority.
    pub authority: String,
    /// The certificate that names the node.
    pub certificate: String,
    /// Its private key.
    pub key: String,
}

/// One node's configuration.
#[derive(Clone, Debug, PartialEq)]
pub struct Bundle {
    /// The same at all nodes of a run.
    pub run: String,
    /// The node's name.
    pub name: String,
    /// Its place in the topology file, from zero, by which results are ordered.
    pub index: u64,
    /// N.
    pub nodes: usize,
    /// Where it listens, as host:port.
    pub listen: String,
    /// Its in-neighbours.
    pub incoming: Vec<String>,
    /// Its out-neighbours.
    pub outgoing: Vec<OutLink>,
    /// A bound on the graph's diameter.
    pub diameter: Option<usize>,
    /// Its place in the trees.
    pub tree: Option<TreePlace>,
    /// For mutual TLS.
    pub tls: Option<Credentials>,
    /// Whether it may listen beyond loopback without TLS.
    pub is_insecure: bool,
    /// How long a peer may be silent before its link counts as broken.
    pub timeout: Duration,
    /// How long a link may be down before the node gives up.
    pub wait: Duration,
    /// The least time between checkpoints.
    pub checkpoint_interval: Duration,
    /// A point from which to record the distance at every iteration.
    pub reference: Option<Vec<f64>>,
    /// The solver's settings.
    pub settings: Settings,
    /// The shared rows.
    pub coupling: Coupling,
    /// Its own part of the problem.
    pub data: NodeData,
}

fn name(field: &Field) -> Result<String> {
    let name = field.text()?;
    names::fault(name).map_or(Ok(name.into()), |fault| Err(field.error(fault)))
}

fn address(field: &Field, is_dialled: bool) -> Result<String> {
    field.parsed(|text| match names::split_address(text)? {
        (host, port) if is_dialled && (names::is_wildcard(host) || port == 0) => Err(
            "that can be listened on, but not dialled; give the neighbour's own address and port"
                .into(),
        ),
        _ => Ok(text.into()),
    })
}

fn out_link(field: &Field) -> Result<OutLink> {
    let table = field.table()?.allow(&[&["name", "address"], link::KEYS])?;
    let name = name(&table.require(
        "name",
        "out = [{ name = \"gas\", address = \"lab2:7400\" }]",
    )?)?;
    Ok(OutLink {
        name,
        address: table.optional("address", |field| address(field, true))?,
        model: LinkModel::read(&table)?,
    })
}

fn credentials(table: &Table) -> Result<Credentials> {
    let [authority, certificate, key] = TLS_FILES.map(|(key, file)| {
        let path = table.require(key, &format!("{key} = \"{file}\""))?.path()?;
        Ok(String::from_utf8_lossy(&read_bytes(&path, 1 << 20)?).into_owned())
    });
    Ok(Credentials {
        authority: authority?,
        certificate: certificate?,
        key: key?,
    })
}

fn tree(table: &Table, incoming: &[String], outgoing: &[String]) -> Result<TreePlace> {
    let link = |field: &Field, names: &[String]| {
        let name = field.text()?;
        names.iter().position(|own| own == name).ok_or_else(|| {
            field.error(format!(
                "names {}, which is no such neighbour; correct it, or remove [tree]",
                quote(name)
            ))
        })
    };
    let links = |key, names| {
        table
            .list(key)?
            .iter()
            .map(|field| link(field, names))
            .collect::<Result<Vec<_>>>()
    };
    Ok(TreePlace {
        sums_from: links("sums_from", incoming)?,
        sum_to: table.optional("sum_to", |field| link(field, outgoing))?,
        result_from: table.optional("result_from", |field| link(field, incoming))?,
        results_to: links("results_to", outgoing)?,
        hops: table
            .optional("hops", Field::integer)?
            .unwrap_or(0)
            .min(2 * limits::NODES as u64) as usize,
    })
}

impl Bundle {
    /// The configuration file that a path means: itself, or the one in that folder.
    pub fn locate(path: &Path) -> PathBuf {
        if path.is_dir() {
            path.join(CONFIG_FILE)
        } else {
            path.into()
        }
    }

    /// Reads and validates a configuration.
    pub fn read(path: &Path) -> Result<Self> {
        Self::read_with_warnings(path, &mut Vec::new())
    }

    /// As [`read`](Self::read), and adds what the user should know, though it is no error.
    pub fn read_with_warnings(path: &Path, warnings: &mut Vec<String>) -> Result<Self> {
        let source = Source::read(path, limits::DOCUMENT_BYTES)?;
        document::parse(&source, |top| {
            let bundle = Self::from_table(&top.allow(&[KEYS])?, warnings)?;
            bundle.validate(&top)?;
            // Names must match those in other nodes' files, so their letters cannot be guessed.
            let mut names = bundle
                .incoming
                .iter()
                .chain(bundle.outgoing.iter().map(|link| &link.name));
            if source.is_guessed && !(bundle.name.is_ascii() && names.all(|name| name.is_ascii())) {
                return Err(source.fault(
                    "is not UTF-8, so the nodes' names in it are ambiguous; save it as UTF-8",
                ));
            }
            Ok(bundle)
        })
    }

    fn from_table(top: &Table, warnings: &mut Vec<String>) -> Result<Self> {
        let incoming: Vec<String> = top.list("in")?.iter().map(name).collect::<Result<_>>()?;
        let outgoing: Vec<OutLink> = top
            .list("out")?
            .iter()
            .map(out_link)
            .collect::<Result<_>>()?;
        let out_names: Vec<String> = outgoing.iter().map(|link| link.name.clone()).collect();
        let cost = top
            .require("cost", "[cost], with the terms of a topology's [[node]]")?
            .table()?
            .allow(&[node_data::KEYS])?;
        let (coupling, _) = shared::read_coupling(top, node_data::implied_rows(&[cost]))?;
        let data = NodeData::read(&cost, coupling.rows(), &mut Budget::default(), warnings)?;
        let variables = data.a.columns();
        let reference = |field: &Field| {
            Array::read(field, Shape::Vector(Some(variables)), false)?.into_vector(
                field,
                variables,
                "the node has another number of variables",
            )
        };
        let time = |key, default| Ok(top.optional(key, Field::duration)?.unwrap_or(default));
        let trees = top.section(
            "tree",
            &["sums_from", "sum_to", "result_from", "results_to", "hops"],
        )?;
        Ok(Self {
            run: top.optional("run", name)?.unwrap_or_default(),
            name: name(&top.require("name", "name = \"coal\"")?)?,
            index: top.optional("index", Field::integer)?.unwrap_or(0),
            nodes: top.require("nodes", "nodes = 3")?.count(limits::NODES)?,
            listen: address(&top.require("listen", "listen = \"0.0.0.0:7400\"")?, false)?,
            diameter: top
                .optional("diameter", Field::integer)?
                .map(|diameter| diameter.min(limits::NODES as u64) as usize),
            tree: trees
                .map(|table| tree(&table, &incoming, &out_names))
                .transpose()?,
            tls: top
                .section("tls", &TLS_FILES.map(|file| file.0))?
                .as_ref()
                .map(credentials)
                .transpose()?,
            is_insecure: top.optional("insecure", Field::flag)?.unwrap_or(false),
            timeout: time("timeout", DEFAULT_TIMEOUT)?.max(Duration::from_millis(100)),
            wait: time("wait", DEFAULT_WAIT)?,
            checkpoint_interval: time("checkpoint_interval", DEFAULT_CHECKPOINT_INTERVAL)?,
            reference: top.optional("reference", reference)?,
            settings: shared::read_settings(top)?,
            incoming,
            outgoing,
            coupling,
            data,
        })
    }

    fn validate(&self, top: &Table) -> Result<()> {
        let fail = |key, problem: &str| {
            Err(top.get(key).map_or_else(
                || top.error(format!("`{key}` {problem}")),
                |field| field.error(problem),
            ))
        };
        let lists = [
            ("in", self.incoming.iter().collect::<Vec<_>>()),
            ("out", self.outgoing.iter().map(|link| &link.name).collect()),
        ];
        for (key, neighbours) in lists {
            let distinct: std::collections::HashSet<_> =
                neighbours.iter().chain([&&self.name]).copied().collect();
            if distinct.len() <= neighbours.len()
                || distinct.len() > self.nodes
                || (neighbours.is_empty() && self.nodes > 1)
            {
                return fail(
                    key,
                    "must name other nodes, each once: at least one, and fewer than `nodes`",
                );
            }
        }
        let is_local =
            names::split_address(&self.listen).is_ok_and(|(host, _)| names::is_loopback(host));
        if !is_local && self.tls.is_none() && !self.is_insecure {
            return fail(
                "listen",
                "reaches beyond loopback, which needs a [tls] table (`qdpj export bundles` makes the keys) or insecure = true",
            );
        }
        Ok(())
    }

    /// The bundle's folder. A portable one depends on no file outside it.
    pub fn to_files(&self, is_portable: bool) -> Files {
        let mut files = Files::default();
        let text = |text: &str| Some(toml::Value::from(text));
        let out_link = |link: &OutLink| {
            let mut keys = table([
                ("name", text(&link.name)),
                ("address", link.address.as_deref().and_then(text)),
            ]);
            link.model.write(&mut keys);
            keys
        };
        if let Some(Credentials {
            authority,
            certificate,
            key,
        }) = &self.tls
        {
            TLS_FILES
                .iter()
                .zip([authority, certificate, key])
                .for_each(|(file, content)| files.add(file.1, content.clone()));
        }
        let top = table([
            ("format", Some(integer(FORMAT))),
            ("run", text(&self.run)),
            ("name", text(&self.name)),
            ("index", Some(integer(self.index))),
            ("nodes", Some(integer(self.nodes as u64))),
            (
                "diameter",
                self.diameter.map(|diameter| integer(diameter as u64)),
            ),
            ("listen", text(&self.listen)),
            ("insecure", self.is_insecure.then_some(true.into())),
            ("timeout", text(&format_duration(self.timeout))),
            ("wait", text(&format_duration(self.wait))),
            (
                "checkpoint_interval",
                text(&format_duration(self.checkpoint_interval)),
            ),
            (
                "reference",
                self.reference
                    .as_ref()
                    .map(|point| files.vector("reference", point)),
            ),
            ("in", Some(self.incoming.clone().into())),
            (
                "out",
                Some(
                    self.outgoing
                        .iter()
                        .map(out_link)
                        .collect::<Vec<_>>()
                        .into(),
                ),
            ),
            (
                "tree",
                self.tree.as_ref().map(|tree| self.tree_table(tree).into()),
            ),
            (
                "tls",
                self.tls
                    .as_ref()
                    .map(|_| table(TLS_FILES.map(|(key, file)| (key, text(file)))).into()),
            ),
            (
                "solver",
                Some(shared::write_settings(&self.settings).into()),
            ),
            (
                "coupling",
                Some(shared::write_coupling(&self.coupling, &[], "", &mut files).into()),
            ),
            (
                "cost",
                Some(self.data.write("", is_portable, &mut files).into()),
            ),
        ]);
        files.add(CONFIG_FILE, top.to_string());
        files
    }

    /// A hash of all that decides the node's iterates. State saved under another is not its own.
    pub fn fingerprint(&self) -> u32 {
        let mut files = Files::default();
        let tables = [
            shared::write_settings(&self.settings),
            shared::write_coupling(&self.coupling, &[], "", &mut files),
            self.data.write("", false, &mut files),
        ];
        let mut hasher = crc32fast::Hasher::new();
        hasher.update(format!("{:?}", (&self.run, &self.name, self.nodes)).as_bytes());
        // A bundle may be moved without changing what it means.
        let entries = tables
            .iter()
            .flatten()
            .filter(|(key, _)| *key != "command_folder");
        entries.for_each(|(key, value)| hasher.update(format!("{key}={value}").as_bytes()));
        files
            .0
            .iter()
            .for_each(|(_, content)| hasher.update(content));
        hasher.finalize()
    }

    fn tree_table(&self, tree: &TreePlace) -> toml::Table {
        let source = |&link: &usize| toml::Value::from(&self.incoming[link][..]);
        let target = |&link: &usize| toml::Value::from(&self.outgoing[link].name[..]);
        table([
            (
                "sums_from",
                Some(tree.sums_from.iter().map(source).collect::<Vec<_>>().into()),
            ),
            ("sum_to", tree.sum_to.as_ref().map(target)),
            ("result_from", tree.result_from.as_ref().map(source)),
            (
                "results_to",
                Some(
                    tree.results_to
                        .iter()
                        .map(target)
                        .collect::<Vec<_>>()
                        .into(),
                ),
            ),
            ("hops", Some(integer(tree.hops as u64))),
        ])
    }
}
