//! How a problem is to be run. The command line gives these, and run.json keeps them for `resume`.

use std::path::PathBuf;
use std::time::Duration;

use qdpj_core::method::Algorithm;
use qdpj_node::cli::LogFormat;
use serde::{Deserialize, Serialize};

/// Where the nodes run.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Backend {
    #[default]
    Processes,
    Sim,
    Docker,
    Ssh,
    Slurm,
}

impl Backend {
    /// As on the command line and in result.json.
    pub fn name(self) -> &'static str {
        match self {
            Self::Processes => "processes",
            Self::Sim => "sim",
            Self::Docker => "docker",
            Self::Ssh => "ssh",
            Self::Slurm => "slurm",
        }
    }
}

/// What `--method` chooses: a method that the nodes run, or one of the paper's central baselines.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(
    rename_all = "kebab-case",
    expecting = "its method is unknown to this qdpj; upgrade qdpj"
)]
pub enum Method {
    Central,
    CentralQuantized,
    #[serde(untagged)]
    Distributed(Algorithm),
}

impl Method {
    pub const BASELINES: [Self; 2] = [Self::Central, Self::CentralQuantized];

    /// The name on the command line and in result.json.
    pub fn name(self) -> &'static str {
        match self {
            Self::Distributed(algorithm) => algorithm.name,
            Self::Central => "central",
            Self::CentralQuantized => "central-quantized",
        }
    }

    /// Whether a coordinator in the launcher runs it, and no nodes.
    pub fn is_baseline(self) -> bool {
        !matches!(self, Self::Distributed(_))
    }

    /// The value that it gives to a topology's `method`. The baselines take the same settings as
    /// the paper's method, which is the default.
    pub fn algorithm(self) -> Algorithm {
        match self {
            Self::Distributed(algorithm) => algorithm,
            _ => Algorithm::default(),
        }
    }
}

impl Default for Method {
    fn default() -> Self {
        Self::Distributed(Algorithm::default())
    }
}

/// What follows when a node is lost for good.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum OnLoss {
    #[default]
    Fail,
    Drop,
}

impl OnLoss {
    pub const NAMES: [(&str, Self); 2] = [("fail", Self::Fail), ("drop", Self::Drop)];
}

/// How the nodes run, with or without a launcher. Each field is the option of the same name.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct NodeSettings {
    /// A comma-separated list of machines, or the path of a file that lists them.
    pub hosts: Option<String>,
    pub insecure: bool,
    pub discover: bool,
    pub timeout: Option<Duration>,
    pub checkpoint_interval: Option<Duration>,
    pub image: Option<String>,
}

/// How a launcher runs a problem. Each field is the option of the same name.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct LaunchSettings {
    pub on: Backend,
    pub verify: bool,
    pub method: Method,
    #[serde(flatten)]
    pub nodes: NodeSettings,
    /// Whether the nodes stay up for changes.
    pub live: bool,
    pub max_restarts: Option<u32>,
    pub on_loss: OnLoss,
    pub node_binary: Option<PathBuf>,
    pub ssh_args: Option<String>,
    pub slurm_args: Option<String>,
    pub log_format: LogFormat,
    /// The first node's port; each further node takes the next.
    pub metrics_port: Option<u16>,
}
