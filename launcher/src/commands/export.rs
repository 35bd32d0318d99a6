//! `qdpj export`: writes a problem out, to be run or drawn without this launcher.

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result, anyhow, bail, ensure};
use qdpj_formats::arrays::split_name;
use qdpj_formats::bundle::CONFIG_FILE;
use qdpj_formats::graphs::{self, Edges, GraphFile, write_dot};
use qdpj_formats::names::{file_name, is_loopback, split_address};
use qdpj_formats::problem::TOPOLOGY_FILE;
use qdpj_formats::topology::{self, GraphChoice};

use super::options::{NodeOptions, ProblemOptions};
use super::output;
use super::verbatim::Verbatim;
use crate::deploy::authority::Authority;
use crate::deploy::{addresses, compose, image};
use crate::plan::{Plan, node_with_program};
use crate::record::{set_aside, write_file};
use crate::settings::{LaunchSettings, Method};
use crate::terminal::{note, say};

#[derive(Debug, clap::Subcommand)]
pub enum Target {
    /// Write a folder in which `docker compose up` solves the problem
    Compose {
        #[command(flatten)]
        arguments: Box<Arguments>,
        /// Write only the compose file, into an --out folder that already holds FILE and a
        /// Dockerfile
        #[arg(long, help_heading = None)]
        in_place: bool,
        /// With --in-place, replace the compose file even if it was edited or is not from qdpj
        #[arg(long, requires = "in_place", help_heading = None)]
        overwrite: bool,
    },
    /// Write a bundle per node: a folder with only that node's data, to be started by hand
    Bundles {
        #[command(flatten)]
        arguments: Box<Arguments>,
        /// Keep the nodes running after they solve, to take changes from `qdpj change`
        #[arg(long, help_heading = None)]
        live: bool,
    },
    /// Write the communication graph in Graphviz's DOT format
    Dot {
        #[command(flatten)]
        problem: Box<ProblemOptions>,
        /// The file to write [default: standard output]
        #[arg(long, value_name = "FILE")]
        out: Option<PathBuf>,
        /// Replace the --out file even if it was edited or is not from qdpj
        #[arg(long, requires = "out")]
        overwrite: bool,
    },
}

#[derive(Debug, clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    problem: Verbatim<ProblemOptions>,
    /// The folder to write, which must be new or empty
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    #[command(flatten)]
    nodes: NodeOptions,
}

impl Target {
    pub fn execute(self) -> Result<ExitCode> {
        match self {
            Self::Compose {
                arguments,
                in_place: true,
                overwrite,
            } => arguments.compose_file(overwrite)?,
            Self::Compose { arguments, .. } => arguments.compose()?,
            Self::Bundles { arguments, live } => arguments.bundles(live)?,
            Self::Dot {
                problem,
                out,
                overwrite,
            } => {
                let text = dot(&problem)?;
                match out {
                    Some(path) if overwrite || is_free(&path) || is_exported_graph(&path) => {
                        write_file(&path, &text)?
                    }
                    Some(path) => return Err(in_the_way(&path)),
                    None => say(text.trim_end()),
                }
            }
        }
        Ok(ExitCode::SUCCESS)
    }
}

fn dot_of_graph_file(file: &GraphFile) -> String {
    let names: Vec<&str> = file.ids.iter().map(String::as_str).collect();
    write_dot(&file.graph, &names)
}

fn dot(options: &ProblemOptions) -> Result<String> {
    if !topology::is_problem_file(&options.file) {
        return Ok(dot_of_graph_file(&options.read_graph()?));
    }
    let problem = topology::load(&options.file, &options.overrides()?)?.problem;
    let names: Vec<&str> = problem.nodes.iter().map(|node| &node.name[..]).collect();
    Ok(write_dot(&problem.graph, &names))
}

/// Whether writing here loses nothing: there is no file, or an empty one as from `mktemp`.
fn is_free(path: &Path) -> bool {
    path.symlink_metadata()
        .map_or(true, |entry| entry.is_file() && entry.len() == 0)
}

/// The text of a plain file. A link gives `None`, since it is the user's wherever it leads.
fn text_of(path: &Path) -> Option<String> {
    path.symlink_metadata()
        .ok()
        .filter(|entry| entry.is_file())?;
    std::fs::read_to_string(path).ok()
}

/// Whether a file is, byte for byte, what qdpj would write for the graph in it.
fn is_exported_graph(path: &Path) -> bool {
    text_of(path).is_some_and(|text| {
        graphs::read(path, Edges::Directed).is_ok_and(|file| dot_of_graph_file(&file) == text)
    })
}

fn in_the_way(path: &Path) -> anyhow::Error {
    anyhow!(
        "{} was not written by qdpj, or has been edited; move it, or add --overwrite to replace it",
        path.display()
    )
}

fn ensure_empty(folder: &Path) -> Result<()> {
    let entries = folder.read_dir();
    ensure!(
        !folder.exists() || entries.is_ok_and(|mut entries| entries.next().is_none()),
        "{} is not empty; give --out a new folder",
        folder.display()
    );
    Ok(())
}

impl Arguments {
    fn plan(&self) -> Result<Plan> {
        ensure!(
            !self.problem.parsed.method.is_some_and(Method::is_baseline),
            "a central --method has no nodes to export; give a distributed one, such as qdpj"
        );
        let launch = LaunchSettings {
            nodes: self.nodes.settings(),
            ..LaunchSettings::default()
        };
        let plan = Plan::new(self.problem.parsed.read()?, launch)?;
        output::print_warnings(&plan.problem.warnings);
        Ok(plan)
    }

    /// The path at which a container finds one of the folder's files.
    fn mounted(&self, file: &Path) -> Result<String> {
        let folder = self.out.canonicalize().with_context(|| {
            format!(
                "--in-place needs the folder {}; give --out the one that holds the problem",
                self.out.display()
            )
        })?;
        // A path may name an array within a file, as FILE:NAME. Only the file can be resolved.
        let (file, array) = split_name(file);
        let array = array.map(|name| format!(":{name}")).unwrap_or_default();
        let file = file.canonicalize()?;
        let Ok(within) = file.strip_prefix(folder) else {
            bail!(
                "--in-place needs {} to lie within {}; move it there, or leave the option out",
                file.display(),
                self.out.display()
            );
        };
        Ok(format!("{}/{}{array}", compose::WORK, within.display()))
    }

    /// The problem's file and options, as a container must be given them.
    fn problem_words(&self) -> Result<Vec<String>> {
        let Verbatim { parsed, given } = &self.problem;
        let mut words = vec![self.mounted(&parsed.file)?];
        words.extend_from_slice(given);
        if let Some(GraphChoice::File(graph)) = parsed.overrides()?.graph {
            // A graph file has another path inside the container.
            words.retain(|word| !word.starts_with("--graph="));
            words.push(format!("--graph={}", self.mounted(&graph)?));
        }
        Ok(words)
    }

    /// `export compose --in-place`, which writes only the compose file.
    fn compose_file(&self, may_overwrite: bool) -> Result<()> {
        let text = compose::file(&self.plan()?, &self.problem_words()?, None);
        let path = self.out.join(compose::FILE);
        let earlier = text_of(&path).unwrap_or_default();
        if !(may_overwrite || is_free(&path) || compose::is_unedited(&earlier)) {
            // A file from version 0.1.0 has no digest that would show an edit. So it is kept under
            // another name, unless it says the same as the new one.
            let unsure = compose::with_seal(&earlier).ok_or_else(|| in_the_way(&path))?;
            if unsure != text {
                set_aside(&path)?;
            }
        }
        write_file(&path, text)?;
        if let Some(other) = compose::PREFERRED_FILES
            .iter()
            .find(|name| self.out.join(name).exists())
        {
            note(format!(
                "warning: Compose prefers {other}; use `docker compose --file {} up`",
                compose::FILE
            ));
        }
        Ok(())
    }

    /// `export compose`, which writes the problem, the image's files and the compose file.
    fn compose(&self) -> Result<()> {
        let plan = self.plan()?;
        ensure_empty(&self.out)?;
        let mut files = plan.problem.to_files(true);
        // Without `--image`, the folder gets the files from which Compose builds an image.
        if plan.launch.nodes.image.is_none() {
            ensure!(
                node_with_program(&plan.problem).is_none(),
                "a cost is a program, which the bare image cannot run; give --image one that has \
                 it and qdpj"
            );
            files.0.extend(image::context("exported")?.0);
        }
        let words = [format!("{}/{TOPOLOGY_FILE}", compose::WORK)];
        let image = format!("qdpj:{}", plan.public_name());
        files.add(compose::FILE, compose::file(&plan, &words, Some(&image)));
        files.write_to(&self.out)?;
        say(format!(
            "To solve: {} && docker compose up",
            super::shell_line(["cd", &self.out.to_string_lossy()])
        ));
        Ok(())
    }

    fn bundles(&self, are_live: bool) -> Result<()> {
        let mut plan = self.plan()?;
        plan.launch.live = are_live;
        let addresses = addresses::of_nodes(&plan)?;
        ensure_empty(&self.out)?;
        // The authority's key is not stored, so no certificate can be added to these later.
        let authority = Authority::new(&plan)?;
        for (index, (node, address)) in plan.problem.nodes.iter().zip(&addresses).enumerate() {
            let listen = match (&node.listen, split_address(address)) {
                (Some(listen), _) => listen.clone(),
                // The address at which others reach the node may not be one of its machine's own,
                // as behind NAT. So the node listens on all interfaces.
                (None, Ok((host, port))) if !is_loopback(host) => format!("[::]:{port}"),
                (None, _) => address.clone(),
            };
            let tls = authority.for_node(&node.name)?;
            plan.standalone_bundle(index, &listen, &addresses, tls)
                .to_files(true)
                .write_to(&self.out.join(file_name(&node.name)))?;
        }
        let first = self.out.join(file_name(plan.name(0))).join(CONFIG_FILE);
        say(format!(
            "Wrote {} bundles. Copy each to its machine and start it, in any order, as in:",
            plan.nodes()
        ));
        let start = super::shell_line(["qdpj-node", "--config", &first.to_string_lossy()]);
        say(format!("  {start}"));
        let (advice, command) = match are_live {
            true => (
                "They stay up. Beside each, `qdpj change` gives it a change, and this reads it",
                super::shell_line(["qdpj", "allocation", &first.to_string_lossy()]),
            ),
            false => (
                "Then bring each result.json back to its folder, and join them",
                super::shell_line(["qdpj", "report", &self.out.to_string_lossy()]),
            ),
        };
        say(format!("{advice}:\n  {command}"));
        Ok(())
    }
}
