//! An allocation that the launcher asks Slurm for, and that is given back however the run ends.

use std::process::Stdio;
use std::time::{Duration, Instant};

use anyhow::{Context as _, Result, bail};
use qdpj_node::process::Managed;
use rustix::process::{Pid, Signal, kill_process};
use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::process::Command;

use crate::deploy::tool;

/// The line that the script under `salloc` prints after its environment.
const GRANTED: &str = "qdpj-granted";
/// How long salloc gets to tell the controller that the job is over.
const RELEASE_TIMEOUT: Duration = Duration::from_secs(20);
const RELEASE_POLL: Duration = Duration::from_millis(10);

/// The `salloc` process that holds an allocation. It runs `cat`, and so lasts until the pipe to it
/// closes. That happens even if the launcher is killed.
pub struct Salloc(Managed);

impl Salloc {
    /// Waits for an allocation. Also returns the environment variables that describe it.
    pub async fn request(arguments: Option<&str>) -> Result<(Self, Vec<(String, String)>)> {
        // salloc runs this script once the allocation is granted, with variables that describe it.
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
        // There is no time limit, since the job may wait in the queue. salloc itself tells the
        // user.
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
    /// Sends a hang-up, on which `salloc` ends the job, whether it runs or is still queued. If
    /// `salloc` were killed instead, the job would stay, and be billed.
    fn drop(&mut self) {
        let child = self.0.child();
        if let Some(pid) = child.id().and_then(|id| Pid::from_raw(id as i32)) {
            let _ = kill_process(pid, Signal::HUP);
        }
        drop(child.stdin.take());
        let started = Instant::now();
        // Dropping the `Managed` would kill salloc, so salloc first gets time to end by itself.
        while matches!(child.try_wait(), Ok(None)) && started.elapsed() < RELEASE_TIMEOUT {
            std::thread::sleep(RELEASE_POLL);
        }
    }
}
