//! The node as an operating-system process, and the starting of such processes.
//!
//! A managed node prints its port on its standard output, and lives only as long as its standard
//! input stays open. Whoever started it holds that open, so no node outlives its launcher.

use std::io::Write;
use std::process::Stdio;

use rustix::process::{Pid, Resource, Signal, getrlimit, setrlimit};
use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::process::{Child, Command};

/// The argument with which either program runs a node, when it starts itself again.
pub const NODE_SUBCOMMAND: &str = "node";

/// This machine's name.
pub fn host_name() -> String {
    rustix::system::uname()
        .nodename()
        .to_string_lossy()
        .into_owned()
}

/// The most memory that this process has had resident, or zero where the system does not say.
pub fn peak_memory_bytes() -> u64 {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:"));
    let kibibytes = peak.and_then(|peak| peak.trim().strip_suffix(" kB")?.parse::<u64>().ok());
    1024 * kibibytes.unwrap_or(0)
}

/// Raises the limit on open files as far as is allowed, and gives it.
pub fn raise_file_limit() -> u64 {
    let mut limit = getrlimit(Resource::Nofile);
    limit.current = limit.maximum;
    let _ = setrlimit(Resource::Nofile, limit);
    getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX)
}

/// One thread serves all of a node's sockets, since a machine may run many nodes.
pub(crate) fn runtime() -> std::io::Result<tokio::runtime::Runtime> {
    tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()
}

/// Tells whoever started this node where it listens. [`Managed::port`] reads it.
pub(crate) fn announce_port(port: u16) {
    let _ = writeln!(std::io::stdout(), "{port}");
}

/// Ends this process, and any program that it has started, when its standard input closes.
pub(crate) fn exit_when_input_closes() {
    std::thread::spawn(|| {
        let _ = std::io::copy(&mut std::io::stdin(), &mut std::io::sink());
        // The first process of a container cannot signal itself, but takes the rest with it.
        if rustix::process::getpgrp() == rustix::process::getpid() {
            let _ = rustix::process::kill_current_process_group(Signal::KILL);
        }
        std::process::exit(0);
    });
}

/// A managed node, or the command that stands for one.
pub struct Managed {
    child: Child,
    group: Option<Pid>,
}

impl Managed {
    /// Starts a command in a process group of its own, where a terminal's Ctrl-C does not reach.
    pub fn spawn(command: &mut Command) -> std::io::Result<Self> {
        let child = command.stdout(Stdio::piped()).process_group(0).spawn()?;
        Ok(Self {
            group: child.id().and_then(|id| Pid::from_raw(id as i32)),
            child,
        })
    }

    /// The child.
    pub fn child(&mut self) -> &mut Child {
        &mut self.child
    }

    /// The port that the node announces, or `None` if it ends first.
    pub async fn port(&mut self) -> Option<u16> {
        let mut lines = BufReader::new(self.child.stdout.take()?).lines();
        let line = lines.next_line().await.ok()??;
        line.trim().parse().ok()
    }

    /// Waits for the end, and says how it came.
    pub async fn wait(&mut self) -> std::io::Result<std::process::ExitStatus> {
        let status = self.child.wait().await;
        self.kill();
        status
    }

    /// Kills the process and whatever it has started.
    pub fn kill(&mut self) {
        if let Some(group) = self.group.take() {
            let _ = rustix::process::kill_process_group(group, Signal::KILL);
        }
    }
}

impl Drop for Managed {
    fn drop(&mut self) {
        self.kill();
    }
}
