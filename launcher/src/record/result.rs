//! The content of result.json. docs/reference/results.md explains each key.

use qdpj_core::method::Settings;
use qdpj_core::status::Status;
use qdpj_formats::change::series::Place;
use qdpj_formats::matpower::{Model, PowerResult};
use serde::{Deserialize, Serialize};

use crate::settings::Method;

/// The result of one solve. A stored result must have only the format and the status, since other
/// keys may come and go between releases.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct RunResult {
    pub format: u64,
    pub status: Status,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub message: Option<String>,
    /// The number of the solve in a live network, counted from one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub solve: Option<u64>,
    /// The line of the series' table that this solve came from.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub series: Option<Place>,
    pub objective: Option<f64>,
    pub violation: Option<f64>,
    #[serde(default)]
    pub multipliers: Vec<f64>,
    #[serde(default)]
    pub iterations: u64,
    /// It is `None` in results of releases that did not count agreements.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub agreements: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub handed_over_at: Option<u64>,
    #[serde(default)]
    pub rounds: u64,
    #[serde(default)]
    pub messages: u64,
    #[serde(default)]
    pub recoveries: u64,
    #[serde(default)]
    pub bytes: Bytes,
    #[serde(default)]
    pub seconds: Seconds,
    #[serde(default)]
    pub nodes: Vec<NodeResult>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub lost: Vec<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub row_names: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub first_row: Option<FirstRow>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub power: Option<PowerResult>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub verification: Option<Verification>,
    #[serde(default)]
    pub warnings: Vec<String>,
    #[serde(default)]
    pub setup: Setup,
    /// Whether the nodes finished, and the run failed only in writing what they found.
    #[serde(skip)]
    pub(super) is_unsaved: bool,
    /// A warning about the power grid that only the answer could show. It is among the `warnings`
    /// too, but unlike the others it was not printed before the solve.
    #[serde(skip)]
    pub grid_warning: Option<String>,
}

/// The first shared row, which the report of a live network draws over its solves.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct FirstRow {
    pub lower: Option<f64>,
    pub upper: Option<f64>,
    /// Each node's entry of A_i x_i in this row.
    pub parts: Vec<f64>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Bytes {
    pub payload: u64,
    pub wire: Option<u64>,
    pub control: Option<u64>,
    pub pieces: u64,
    pub maxmin: u64,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Seconds {
    pub total: f64,
    pub solve: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub predicted: Option<f64>,
}

/// The clock on which the trace's seconds and the nodes' waiting were read.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Clock {
    #[default]
    Measured,
    /// The simulated clock of the link model, in which each node has a machine of its own.
    Predicted,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct NodeResult {
    pub name: String,
    pub x: Vec<f64>,
    pub objective: Option<f64>,
    pub local_step_seconds: f64,
    pub waiting_seconds: f64,
    pub checkpoint_seconds: f64,
    pub stalled_seconds: f64,
    pub host: Option<String>,
    pub peak_memory_bytes: Option<u64>,
}

/// How the central solve of `--verify` ended.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum CentralStatus {
    Solved,
    Infeasible,
    Unbounded,
    #[default]
    Undecided,
}

impl CentralStatus {
    pub fn name(self) -> &'static str {
        match self {
            Self::Solved => "solved",
            Self::Infeasible => "infeasible",
            Self::Unbounded => "unbounded",
            Self::Undecided => "undecided",
        }
    }
}

/// The comparison with a central solve.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Verification {
    pub status: CentralStatus,
    pub objective: Option<f64>,
    /// |objective − central objective|, relative to the latter where that is not zero.
    pub gap: Option<f64>,
    /// Σ‖x_i − x_i*‖₁.
    pub error: Option<f64>,
    /// Σ‖x_i*‖₁.
    pub size: Option<f64>,
}

/// How the run was made.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Setup {
    pub version: String,
    pub command: String,
    pub backend: String,
    pub method: String,
    pub clock: Clock,
    pub links: usize,
    pub diameter: usize,
    pub solver: Settings,
    /// The latency and the jitter are in seconds.
    pub latency: Option<f64>,
    pub jitter: Option<f64>,
    /// The rate is in bits per second.
    pub rate: Option<f64>,
}

impl RunResult {
    pub fn read(folder: &std::path::Path) -> anyhow::Result<Self> {
        super::read_json(&folder.join(super::RESULT_FILE))
    }

    /// Whether the nodes came to an end, so that resuming would add nothing.
    pub fn is_finished(&self) -> bool {
        !matches!(self.status, Status::Failed | Status::Interrupted)
    }

    pub fn is_baseline(&self) -> bool {
        let names = Method::BASELINES.map(Method::name);
        names.contains(&self.setup.method.as_str())
    }

    /// How long the solve took on its network. If the links were only modelled, this is the
    /// prediction.
    pub fn network_seconds(&self) -> f64 {
        self.seconds.predicted.unwrap_or(self.seconds.solve)
    }

    /// Whether the trace and the nodes' waiting use the clock of
    /// [`network_seconds`](Self::network_seconds). That fails only for simulations by earlier
    /// releases, which predicted a total but traced the simulator's own time.
    pub fn has_network_clock(&self) -> bool {
        self.seconds.predicted.is_none() || self.setup.clock == Clock::Predicted
    }

    /// Whether the nodes took turns in one process, so that the solve's time is the sum of theirs.
    pub fn took_turns(&self) -> bool {
        // Only a run without sockets has no count of bytes on the wire.
        self.bytes.wire.is_none() && self.seconds.predicted.is_none()
    }

    /// Marks the run as failed, because its results could not be written.
    pub fn fail_to_save(&mut self, error: &anyhow::Error) {
        // This is read before the status is replaced, which would make every run unfinished.
        self.is_unsaved = self.is_finished();
        self.status = Status::Failed;
        self.message = Some(match &self.message {
            Some(earlier) => format!("{earlier}\n{error:#}"),
            None => format!("{error:#}"),
        });
    }

    /// Words that must follow "the point" wherever it is shown, if it is not a saved solution.
    pub fn caveat(&self) -> Option<&'static str> {
        if self.is_unsaved {
            return Some("where the nodes ended, which could not be saved");
        }
        let is_success = self.status.exit_status() == 0;
        (!is_success).then_some("at the last iteration, which is no solution")
    }

    /// Whether the point is a solution, and so needs no caveat.
    pub fn is_solved(&self) -> bool {
        self.caveat().is_none()
    }

    /// Whether there is a point to show. The point of a failed solve goes only into result.json,
    /// where its status stands beside it.
    pub fn shows_point(&self) -> bool {
        self.is_unsaved || (self.status != Status::Failed && self.iterations > 0)
    }

    /// The power system's answer, if its model has lines and so a price for each bus.
    pub fn power_flow(&self) -> Option<&PowerResult> {
        self.power
            .as_ref()
            .filter(|power| power.model == Model::DcOpf.name())
    }

    pub fn to_json_line(&self) -> String {
        serde_json::to_string(self).unwrap_or_default()
    }

    pub fn to_json(&self) -> String {
        serde_json::to_string_pretty(self).unwrap_or_default()
    }
}
