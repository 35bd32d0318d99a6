//! The options that several commands share.

mod baseline;

use std::path::PathBuf;
use std::sync::LazyLock;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};
use clap::{Args, ValueEnum};
use qdpj_core::method::{METHODS, Settings};
use qdpj_core::problem::Consensus;
use qdpj_formats::arrays::split_name;
use qdpj_formats::graphs::{self, Edges, GraphFile, Kind};
use qdpj_formats::link::{LinkModel, parse_duration, parse_rate};
use qdpj_formats::matpower::Model;
use qdpj_formats::problem::Problem;
use qdpj_formats::topology::{self, GraphChoice, Overrides};
use qdpj_node::cli::LogFormat;

use super::output::print_warnings;
use crate::settings::{Backend, LaunchSettings, Method, NodeSettings, OnLoss};
pub use baseline::{baseline_warning, unused_by_baseline};

/// A parameter that is a number, or left to the nodes.
#[derive(Clone, Copy, Debug)]
pub struct Tunable(Option<f64>);

fn parse_tunable(text: &str) -> Result<Tunable> {
    if text == "auto" {
        return Ok(Tunable(None));
    }
    match text.parse() {
        Ok(value) => Ok(Tunable(Some(value))),
        Err(_) => bail!("give a number, or auto"),
    }
}

fn parse_graph(text: &str) -> Result<GraphChoice> {
    // A kind's name wins over a file of that name, which can be given as ./ring.
    match look_up(&Kind::NAMES, text) {
        Some(kind) => Ok(GraphChoice::Kind(kind)),
        None if split_name(text.as_ref()).0.exists() => Ok(GraphChoice::File(text.into())),
        None => bail!("give random, ring, complete, grid, or a graph file that exists"),
    }
}

fn look_up<T: Copy>(names: &[(&str, T)], text: &str) -> Option<T> {
    let found = names.iter().find(|&&(name, _)| name == text);
    found.map(|&(_, value)| value)
}

/// The parser of a value that is one of these, by its name.
pub fn named<T: Copy + Send + Sync + 'static>(
    names: &'static [(&'static str, T)],
) -> impl TypedValueParser<Value = T> {
    PossibleValuesParser::new(names.iter().map(|&(name, _)| name))
        .try_map(|text| look_up(names, &text).context("unknown"))
}

/// A problem, and what to change in it.
#[derive(Clone, Debug, Args)]
#[command(allow_negative_numbers = true)]
pub struct ProblemOptions {
    /// A topology (.toml) or a MATPOWER case (.m, .mat)
    pub file: PathBuf,
    /// The links: random, ring, complete, grid, or a graph file [default: the file's, else random]
    #[arg(long, value_parser = parse_graph, help_heading = "Problem")]
    graph: Option<GraphChoice>,
    /// Make two links of each edge, unless the graph's file says which way it goes
    #[arg(long, help_heading = "Problem")]
    undirected: bool,
    /// The problem to make of a MATPOWER case [default: dispatch]
    #[arg(long, value_parser = named(&Model::NAMES), help_heading = "Problem")]
    model: Option<Model>,
    /// Leave the branches' angle limits, ANGMIN and ANGMAX, out of a dc-opf
    #[arg(long, help_heading = "Problem")]
    ignore_angle_limits: bool,
    /// The method; the central baselines need --rho and --iterations [default: qdpj]
    #[arg(long, value_enum, help_heading = "Solver")]
    pub method: Option<Method>,
    /// The protocol by which nodes add up numbers; it never changes the answer [default: dfqac]
    #[arg(long, value_parser = named(&Consensus::NAMES), help_heading = "Solver")]
    consensus: Option<Consensus>,
    /// The ADMM penalty; a number selects the paper's iteration [default: auto]
    #[arg(long, value_parser = parse_tunable, help_heading = "Solver")]
    rho: Option<Tunable>,
    /// The quantization step; a number selects the paper's quantizer [default: auto]
    #[arg(long, value_parser = parse_tunable, help_heading = "Solver")]
    delta: Option<Tunable>,
    /// The paper's step size for the multipliers, with a fixed rho [default: 1]
    #[arg(long, help_heading = "Solver")]
    gamma: Option<f64>,
    /// The paper's proximal weight, with a fixed rho [default: just above its theorem's bound]
    #[arg(long, help_heading = "Solver")]
    tau: Option<f64>,
    /// The relative residual at which to stop [default: 1e-6]
    #[arg(long, help_heading = "Solver")]
    tolerance: Option<f64>,
    /// Give up after this many iterations [default: 100000]
    #[arg(long, value_name = "K", help_heading = "Solver")]
    max_iterations: Option<u64>,
    /// Do exactly K iterations, with no stopping test
    #[arg(long, value_name = "K", help_heading = "Solver")]
    iterations: Option<u64>,
    /// The seed of generated graphs and problems, and of the protocol's random choices [default: 0]
    #[arg(long, help_heading = "Solver")]
    seed: Option<u64>,
    /// Delay every message on every link, as in 20ms
    #[arg(long, value_name = "TIME", value_parser = parse_duration, help_heading = "Slow links")]
    latency: Option<Duration>,
    /// Vary each delay by up to this much
    #[arg(long, value_name = "TIME", value_parser = parse_duration, help_heading = "Slow links")]
    jitter: Option<Duration>,
    /// Limit every link's rate, as in 250kbit
    #[arg(long, value_parser = parse_rate, help_heading = "Slow links")]
    rate: Option<f64>,
    /// How long a cost's program may take for one step [default: 30min]
    #[arg(long, value_name = "TIME", value_parser = parse_duration, help_heading = "Problem")]
    command_timeout: Option<Duration>,
}

impl ProblemOptions {
    fn edges(&self) -> Edges {
        if self.undirected {
            Edges::Undirected
        } else {
            Edges::Directed
        }
    }

    /// Reads the file as a graph alone, and prints its warnings.
    pub fn read_graph(&self) -> Result<GraphFile> {
        let file = graphs::read(&self.file, self.edges())?;
        print_warnings(&file.warnings);
        Ok(file)
    }

    pub fn overrides(&self) -> Result<Overrides> {
        let overrides = Overrides {
            graph: self.graph.clone(),
            edges: self.edges(),
            model: self.model,
            ignore_angle_limits: self.ignore_angle_limits,
            method: self.method.map(Method::algorithm),
            consensus: self.consensus,
            rho: self.rho.map(|rho| rho.0),
            delta: self.delta.map(|delta| delta.0),
            gamma: self.gamma,
            tau: self.tau,
            tolerance: self.tolerance,
            max_iterations: self.max_iterations,
            iterations: self.iterations,
            seed: self.seed,
            link_model: LinkModel {
                latency: self.latency,
                jitter: self.jitter,
                rate: self.rate,
            },
        };
        // The options are checked on the default settings first, so that a bad value is blamed on
        // its option and not on the file.
        if let Some(fault) = overrides.apply(Settings::default()).out_of_range() {
            bail!(
                "--{} must be {}",
                fault.key.replace('_', "-"),
                fault.range("auto")
            );
        }
        Ok(overrides)
    }

    pub fn read(&self) -> Result<Problem> {
        let mut problem = topology::read(&self.file, &self.overrides()?)?;
        // The file and the options may each be sound, and clash.
        if let Some(fault) = problem.settings.out_of_range() {
            let (file, key, range) = (self.file.display(), fault.key, fault.range("auto"));
            bail!("{file}: with these options, {key} must be {range}; give --{key} or --method");
        }
        for program in problem
            .nodes
            .iter_mut()
            .filter_map(|node| node.data.program.as_mut())
        {
            program.timeout = self.command_timeout.or(program.timeout);
        }
        Ok(problem)
    }
}

/// How the nodes run, wherever they do.
#[derive(Clone, Debug, Args)]
#[command(next_help_heading = "Nodes")]
pub struct NodeOptions {
    /// Machines over which to spread the nodes: a comma-separated list, or a file with one a line
    #[arg(long)]
    hosts: Option<String>,
    /// Do not encrypt the links between machines, so as to measure without TLS
    #[arg(long)]
    insecure: bool,
    /// Let the nodes find the graph's diameter and spanning trees, instead of telling them
    #[arg(long)]
    discover: bool,
    /// How long a node may be out of reach before it counts as lost [default: 30s]
    #[arg(long, value_name = "TIME", value_parser = parse_duration)]
    timeout: Option<Duration>,
    /// The least time between two checkpoints, from which nodes recover after a crash [default: 1s]
    #[arg(long, value_name = "TIME", value_parser = parse_duration)]
    checkpoint_interval: Option<Duration>,
    /// A Docker image whose entry point is qdpj [default: one made from this executable]
    #[arg(long)]
    image: Option<String>,
}

/// How a launcher runs a problem.
#[derive(Clone, Debug, Args)]
pub struct LaunchOptions {
    /// Where the nodes run [default: processes]
    #[arg(long, value_enum, help_heading = None)]
    on: Option<Backend>,
    /// Also solve centrally with Clarabel, print the gap, and trace the true error
    #[arg(long, help_heading = None)]
    verify: bool,
    #[command(flatten)]
    nodes: NodeOptions,
    /// How many times a node that was killed is started again [default: 10]
    #[arg(long, value_name = "COUNT", help_heading = "Nodes")]
    max_restarts: Option<u32>,
    /// When a node is lost for good: end the run, or go on without it if a majority is left
    #[arg(long, value_parser = named(&OnLoss::NAMES), default_value = "fail")]
    #[arg(help_heading = "Nodes")]
    on_loss: OnLoss,
    /// The program to copy to machines that differ from this one [default: this executable]
    #[arg(long, value_name = "FILE", help_heading = "Nodes")]
    node_binary: Option<PathBuf>,
    /// Further arguments of ssh, as in "-F lab.config"
    #[arg(
        long,
        value_name = "WORDS",
        allow_hyphen_values = true,
        help_heading = "Nodes"
    )]
    ssh_args: Option<String>,
    /// The arguments of salloc, outside an allocation, as in "-N 4 -p short"
    #[arg(
        long,
        value_name = "WORDS",
        allow_hyphen_values = true,
        help_heading = "Nodes"
    )]
    slurm_args: Option<String>,
    /// The form of the nodes' logs
    #[arg(long, value_enum, default_value_t, help_heading = "Nodes")]
    log_format: LogFormat,
    /// Serve Prometheus metrics on loopback: the first node on this port, the second on the next
    #[arg(long, value_name = "PORT", help_heading = "Nodes")]
    metrics_port: Option<u16>,
}

impl NodeOptions {
    pub fn settings(&self) -> NodeSettings {
        NodeSettings {
            hosts: self.hosts.clone(),
            insecure: self.insecure,
            discover: self.discover,
            timeout: self.timeout,
            checkpoint_interval: self.checkpoint_interval,
            image: self.image.clone(),
        }
    }
}

impl LaunchOptions {
    pub fn settings(&self, problem: &ProblemOptions) -> LaunchSettings {
        LaunchSettings {
            on: self.on.unwrap_or_default(),
            verify: self.verify,
            method: problem.method.unwrap_or_default(),
            nodes: self.nodes.settings(),
            live: false,
            max_restarts: self.max_restarts,
            on_loss: self.on_loss,
            node_binary: self.node_binary.clone(),
            ssh_args: self.ssh_args.clone(),
            slurm_args: self.slurm_args.clone(),
            log_format: self.log_format,
            metrics_port: self.metrics_port,
        }
    }
}

impl ValueEnum for Backend {
    fn value_variants<'a>() -> &'a [Self] {
        &[
            Self::Processes,
            Self::Sim,
            Self::Docker,
            Self::Ssh,
            Self::Slurm,
        ]
    }

    fn to_possible_value(&self) -> Option<PossibleValue> {
        let help = match self {
            Self::Processes => "A process per node on this machine, linked by gRPC on loopback",
            Self::Sim => {
                "All nodes in this process, without sockets; it can predict the time on slow links"
            }
            Self::Docker => "A container per node",
            Self::Ssh => "Other machines, through ssh",
            Self::Slurm => "The machines of a Slurm allocation",
        };
        Some(PossibleValue::new(self.name()).help(help))
    }
}

impl ValueEnum for Method {
    fn value_variants<'a>() -> &'a [Self] {
        // Clap wants a slice that outlives this call, and the list is joined at run time.
        static ALL: LazyLock<Vec<Method>> =
            LazyLock::new(|| [&METHODS.map(Method::Distributed)[..], &Method::BASELINES].concat());
        &ALL
    }

    fn to_possible_value(&self) -> Option<PossibleValue> {
        let help = match self {
            Self::Distributed(algorithm) => &format!("{}: {}", algorithm.title, algorithm.summary),
            Self::Central => "PJ-ADMM with a coordinator, on real numbers",
            Self::CentralQuantized => "The same with x and the multipliers quantized at --delta",
        };
        Some(PossibleValue::new(self.name()).help(help.to_owned()))
    }
}
