//! Finds the machines of a Slurm allocation.
//!
//! 1. If the launcher runs inside a job, that job's allocation is used. Otherwise `salloc` asks for
//!    a new one.
//! 2. `scontrol` lists the allocation's machines, and gives their addresses.
//! 3. A script runs on a machine as a job step of `srun` on that machine alone.

use std::collections::HashMap;
use std::ffi::OsString;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use tokio::process::Command;

use super::host::Host;
use super::salloc::Salloc;
use crate::deploy::{hosts, tool};
use crate::plan::Plan;

const TIMEOUT: Duration = Duration::from_secs(30);
const ADVICE: &str = "check that `srun hostname` works in the allocation";
const NO_SLURM: &str = "cannot ask Slurm; run this on a login node where `sinfo` works";
/// The variables that say how to reach Slurm, which `srun` must keep. The other `SLURM_` variables
/// describe the whole job, and `srun` would mistake them for options of one step.
const REACHING_SLURM: [&str; 5] = [
    "SLURM_CONF",
    "SLURM_CONF_SERVER",
    "SLURM_CLUSTERS",
    "SLURM_WORKING_CLUSTER",
    "SLURM_JWT",
];
/// The GPU options that a step tries in turn, so that a cost program keeps what GPUs it can. By
/// default a step inherits the job's count of GPUs. Under `--gpus` that is the count for all
/// machines together, and Slurm refuses the step.
const GPU_REQUESTS: [Option<&str>; 3] = [None, Some("--gpus-per-node=1"), Some("--gres=none")];

type Environment = HashMap<String, String>;

async fn scontrol(arguments: &[&str]) -> Result<String> {
    tool::run(Command::new("scontrol").args(arguments), &[], TIMEOUT)
        .await
        .context(NO_SLURM)
}

fn own_environment() -> Environment {
    let text = |word: OsString| word.to_string_lossy().into_owned();
    let variables = std::env::vars_os();
    variables
        .map(|(name, value)| (text(name), text(value)))
        .collect()
}

/// A job, or one component of a heterogeneous job.
struct Component<'a> {
    /// The options of `srun` that put a step into this component.
    selection: Vec<String>,
    /// The machines' names in Slurm's short form, as in `lab[1-4]`.
    machines: &'a str,
}

/// The components of the allocation that an environment describes, if any.
fn components(environment: &Environment) -> Vec<Component<'_>> {
    // `--jobid` takes only the id of a heterogeneous job's first component.
    let leader = environment.get("SLURM_JOB_ID_HET_GROUP_0");
    let Some(id) = leader.or(environment.get("SLURM_JOB_ID")) else {
        return Vec::new();
    };
    let job = format!("--jobid={id}");
    if leader.is_none() {
        let whole = environment.get("SLURM_JOB_NODELIST");
        return Vec::from_iter(whole.map(|machines| Component {
            selection: vec![job],
            machines,
        }));
    }
    // The components are numbered from zero, so the first missing variable ends the list.
    (0..)
        .map_while(|group| {
            Some(Component {
                selection: vec![job.clone(), format!("--het-group={group}")],
                machines: environment.get(&format!("SLURM_JOB_NODELIST_HET_GROUP_{group}"))?,
            })
        })
        .collect()
}

/// Returns the environment that describes the allocation, and the `salloc` process if the
/// allocation is a new one.
pub async fn allocate(plan: &Plan) -> Result<(Option<Salloc>, Environment)> {
    let mut environment = own_environment();
    if !components(&environment).is_empty() {
        return Ok((None, environment));
    }
    // This fails early, with advice, on a machine that cannot reach Slurm.
    scontrol(&["ping"]).await?;
    let (salloc, variables) = Salloc::request(plan.launch.slurm_args.as_deref()).await?;
    environment.extend(variables);
    Ok((Some(salloc), environment))
}

/// Returns the allocation's machines, but no more than there are nodes, and each node's index among
/// them.
pub async fn find_hosts(plan: &Plan, environment: &Environment) -> Result<(Vec<Host>, Vec<usize>)> {
    let mut hosts = Vec::new();
    for component in components(environment) {
        let names = scontrol(&["show", "hostnames", component.machines]).await?;
        for name in names.lines().take(plan.nodes() - hosts.len()) {
            hosts.push(resolve(name, &component).await?);
        }
    }
    if hosts.is_empty() {
        bail!("the allocation has no machines; check `squeue`");
    }
    // Each machine gets a block of consecutive nodes, and the blocks are about equal.
    let host_of = (0..plan.nodes())
        .map(|node| node * hosts.len() / plan.nodes())
        .collect();
    Ok((hosts, host_of))
}

/// The host that runs its scripts as steps on this one machine. Its address is left empty.
fn step_on(machine: &str, component: &Component, gpus: Option<&str>) -> Host {
    let srun = [
        "srun",
        "--nodes=1",
        "--ntasks=1",
        &format!("--nodelist={machine}"),
        // The step may share its processors with the job's other steps.
        "--overlap",
        // The step gets all that the job has on this machine, since one agent runs many nodes.
        "--whole",
        "--export=ALL",
        // The nodes would inherit any binding of their agent to a processor.
        "--cpu-bind=quiet,none",
        "--mpi=none",
        "--quiet",
    ];
    let mut shell = Vec::from(srun.map(String::from));
    shell.extend(component.selection.iter().cloned());
    shell.extend(gpus.map(String::from));
    let mut hidden_variables: Vec<String> = own_environment().into_keys().collect();
    hidden_variables
        .retain(|name| name.starts_with("SLURM_") && !REACHING_SLURM.contains(&name.as_str()));
    Host {
        name: machine.into(),
        address: String::new(),
        shell,
        hidden_variables,
        has_login_shell: false,
        advice: ADVICE,
    }
}

/// Finds options with which Slurm accepts a step. Also returns the machine's own name, in the form
/// `NodeAddr=NAME`.
async fn find_step(machine: &str, component: &Component<'_>) -> Result<(Host, String)> {
    let mut refusals = Vec::new();
    for gpus in GPU_REQUESTS {
        let host = step_on(machine, component, gpus);
        match host.run("echo NodeAddr=$(uname -n)", TIMEOUT).await {
            Ok(own_name) => return Ok((host, own_name)),
            Err(refusal) => refusals.push(refusal),
        }
    }
    // The first refusal is that of the plain request, and so says the most.
    Err(refusals.swap_remove(0))
}

async fn resolve(machine: &str, component: &Component<'_>) -> Result<Host> {
    let (mut host, own_name) = find_step(machine, component).await?;
    // Under PrivateData=nodes, Slurm does not give the address. The machine's own name is appended,
    // and is found in that case.
    let facts = scontrol(&["show", "node", machine]).await;
    let facts = format!("{} {own_name}", facts.unwrap_or_default());
    let address = facts
        .split_whitespace()
        .find_map(|fact| fact.strip_prefix("NodeAddr="));
    host.address = hosts::bracketed(address.unwrap_or(machine));
    Ok(host)
}
