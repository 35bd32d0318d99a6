//! The options that mean nothing to the paper's central baselines.

use qdpj_core::method::Settings;
use qdpj_formats::problem::Problem;
use qdpj_node::cli::LogFormat;

use super::{LaunchOptions, ProblemOptions};
use crate::settings::{Backend, Method, OnLoss};

/// For a central --method: a warning that names what was given, and means nothing to it. That is no
/// error, since a sweep gives the same options to every method.
pub fn unused_by_baseline(
    options: &ProblemOptions,
    launch: &LaunchOptions,
    problem: &Problem,
) -> Option<String> {
    let method = options.method.filter(|method| method.is_baseline())?;
    let (nodes, solver, usual) = (&launch.nodes, &problem.settings, Settings::default());
    // A solver's setting may have been given by its option, or by its key in the file.
    let candidates = [
        ("--on", launch.on.is_some_and(|on| on != Backend::Sim)),
        ("--graph", options.graph.is_some()),
        ("--undirected", options.undirected),
        ("[[link]]", !problem.link_models.is_empty()),
        (
            "--consensus",
            options.consensus.is_some() || solver.consensus != usual.consensus,
        ),
        (
            "--delta",
            method == Method::Central && solver.delta.is_some(),
        ),
        (
            "--tolerance",
            options.tolerance.is_some() || solver.tolerance != usual.tolerance,
        ),
        (
            "--max-iterations",
            options.max_iterations.is_some() || solver.max_iterations != usual.max_iterations,
        ),
        ("--command-timeout", options.command_timeout.is_some()),
        ("--hosts", nodes.hosts.is_some()),
        ("--insecure", nodes.insecure),
        ("--discover", nodes.discover),
        ("--timeout", nodes.timeout.is_some()),
        ("--checkpoint-interval", nodes.checkpoint_interval.is_some()),
        ("--image", nodes.image.is_some()),
        ("--max-restarts", launch.max_restarts.is_some()),
        ("--on-loss", launch.on_loss != OnLoss::default()),
        ("--node-binary", launch.node_binary.is_some()),
        ("--ssh-args", launch.ssh_args.is_some()),
        ("--slurm-args", launch.slurm_args.is_some()),
        ("--log-format", matches!(launch.log_format, LogFormat::Json)),
        ("--metrics-port", launch.metrics_port.is_some()),
    ];
    baseline_warning(method, &candidates)
}

/// The same, given some options and whether each was given.
pub fn baseline_warning(method: Method, candidates: &[(&str, bool)]) -> Option<String> {
    let given = candidates.iter().filter(|(_, is_given)| *is_given);
    let names: Vec<&str> = given.map(|&(name, _)| name).collect();
    (method.is_baseline() && !names.is_empty()).then(|| {
        format!(
            "--method {} runs in this one process, with every node one hop from a coordinator, so \
             it ignores {}",
            method.name(),
            names.join(", ")
        )
    })
}
