//! The machines of a Slurm allocation: the one that the launcher runs in, or a new one.

use std::process::Stdio;
use std::time::Duration;

use anyhow::{Context as _, Result, anyhow, bail};
use qdpj_node::process::Managed;
use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::process::Command;

use super::remote::{Host, Remote};
use super::site::Context;
use crate::deploy::{hosts, tool};

const TIMEOUT: Duration = Duration::from_secs(30);
const ADVICE: &str = "check that `srun hostname` works in the allocation";
const NO_SLURM: &str = "cannot ask Slurm; run this on a login node where `sinfo` works";

async fn scontrol(arguments: &[&str]) -> Result<String> {
    tool::run(Command::new("scontrol").args(arguments), &[], TIMEOUT)
        .await
        .context(NO_SLURM)
}

struct Allocation {
    job: String,
    /// In Slurm's short form, as in `lab[1-4]`.
    machines: String,
    /// The process that holds it, if it was made for this run.
    salloc: Option<Managed>,
}

/// The allocation that the launcher runs in, if any.
fn surrounding_allocation() -> Option<Allocation> {
    Some(Allocation {
        job: std::env::var("SLURM_JOB_ID").ok()?,
        machines: std::env::var("SLURM_JOB_NODELIST").ok()?,
        salloc: None,
    })
}

/// Waits for an allocation, which lasts until the launcher's pipe to it closes.
async fn allocate(arguments: Option<&str>) -> Result<Allocation> {
    scontrol(&["ping"]).await?;
    let mut command = Command::new("salloc");
    command
        .arg("--job-name=qdpj")
        .args(tool::split_words(arguments, "--slurm-args")?);
    command.args([
        "sh",
        "-c",
        "echo \"$SLURM_JOB_ID $SLURM_JOB_NODELIST\"; exec cat",
    ]);
    let mut salloc = Managed::spawn(command.stdin(Stdio::piped())).context(NO_SLURM)?;
    let output = salloc
        .child()
        .stdout
        .take()
        .ok_or_else(|| anyhow!(NO_SLURM))?;
    // The queue takes as long as it takes, and salloc says so on the terminal.
    let line = BufReader::new(output).lines().next_line().await?;
    match line.as_deref().and_then(|line| line.split_once(' ')) {
        Some((job, machines)) => Ok(Allocation {
            job: job.into(),
            machines: machines.into(),
            salloc: Some(salloc),
        }),
        None => bail!(
            "salloc granted no allocation, for the reason printed above; check --slurm-args \
             against `sinfo`"
        ),
    }
}

pub async fn open(context: Context<'_>) -> Result<Remote<'_>> {
    let plan = context.plan;
    let Allocation {
        job,
        machines,
        salloc,
    } = match surrounding_allocation() {
        Some(allocation) => allocation,
        None => allocate(plan.launch.slurm_args.as_deref()).await?,
    };
    let names = scontrol(&["show", "hostnames", &machines]).await?;
    let mut hosts = Vec::new();
    for name in names.lines().take(plan.nodes()) {
        hosts.push(resolve(name, &job).await?);
    }
    if hosts.is_empty() {
        bail!("the allocation {job} has no machines; check `squeue`");
    }
    let host_of = (0..plan.nodes())
        .map(|node| node * hosts.len() / plan.nodes())
        .collect();
    let mut remote = Remote::open(context, hosts, host_of).await?;
    remote.allocation = salloc;
    Ok(remote)
}

async fn resolve(name: &str, job: &str) -> Result<Host> {
    let facts = scontrol(&["show", "node", name]).await?;
    let address = facts
        .split_whitespace()
        .find_map(|fact| fact.strip_prefix("NodeAddr="));
    let shell = [
        "srun",
        &format!("--jobid={job}"),
        "--nodes=1",
        "--ntasks=1",
        &format!("--nodelist={name}"),
        "--overlap",
        "--whole",
        "--cpu-bind=none",
        "--mpi=none",
        "--quiet",
    ];
    Ok(Host {
        name: name.into(),
        address: hosts::bracketed(address.unwrap_or(name)),
        shell: shell.map(String::from).into(),
        has_login_shell: false,
        advice: ADVICE,
    })
}
