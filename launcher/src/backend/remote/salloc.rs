//! An allocation that the launcher asks Slurm for, and gives back however the run ends.

use std::process::Stdio;
use std::time::{Duration, Instant};

use anyhow::{Context as _, Result, bail};
use qdpj_node::process::Managed;
use rustix::process::{Pid, Signal, kill_process};
use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::process::Command;

use crate::deploy::tool;

const GRANTED: &str = "qdpj-granted";
/// How long salloc gets to tell the controller that the job is over.
const RELEASE_TIMEOUT: Duration = Duration::from_secs(20);
const RELEASE_POLL: Duration = Duration::from_millis(10);

/// The process that holds the allocation. That lasts until the pipe to it closes, as it does even
/// when the launcher is killed.
pub struct Salloc(Managed);

impl Salloc {
    /// Waits for an allocation. Gives the environment that describes it too.
    pub async fn request(arguments: Option<&str>) -> Result<(Self, Vec<(String, String)>)> {
        let script = format!("env | grep ^SLURM_; echo {GRANTED}; exec cat");
        let mut command = Command::new("salloc");
        command
            .arg("--job-name=qdpj")
            .args(tool::split_words(arguments, "--slurm-args")?)
            .args(["sh", "-c", &script])
            .stdin(Stdio::piped());
        let mut salloc = Self(Managed::spawn(&mut command).context("cannot start salloc")?);
        let output = salloc.0.child().stdout.take();
        let output = output.context("cannot read from salloc")?;
        let mut lines = BufReader::new(output).split(b'\n');
        let mut variables = Vec::new();
        // The queue takes as long as it takes, and salloc says so on the terminal.
        while let Some(line) = lines.next_segment().await? {
            let line = String::from_utf8_lossy(&line);
            if line == GRANTED {
                return Ok((salloc, variables));
            }
            variables.extend(
                line.split_once('=')
                    .map(|(name, value)| (name.into(), value.into())),
            );
        }
        bail!(
            "salloc granted no allocation, for the reason printed above; check --slurm-args \
             against `sinfo`"
        )
    }
}

impl Drop for Salloc {
    /// If salloc were killed, the job would stay, and be billed. On a hang-up it ends the job, be
    /// that running or still in the queue.
    fn drop(&mut self) {
        let child = self.0.child();
        if let Some(pid) = child.id().and_then(|id| Pid::from_raw(id as i32)) {
            let _ = kill_process(pid, Signal::HUP);
        }
        drop(child.stdin.take());
        let started = Instant::now();
        while matches!(child.try_wait(), Ok(None)) && started.elapsed() < RELEASE_TIMEOUT {
            std::thread::sleep(RELEASE_POLL);
        }
    }
}
