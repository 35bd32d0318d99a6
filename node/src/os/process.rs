//! The node as an operating-system process, and how a launcher or an agent starts one.
//!
//! A *managed* node is one that a launcher has started. It prints its port on its standard output,
//! and lives only as long as its standard input stays open. Its starter holds that input open, and
//! the system closes it however the starter ends. So no node outlives its launcher.

use std::io::Write;
use std::process::Stdio;

use rustix::process::{Pid, Resource, Signal, getrlimit, setrlimit};
use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::process::{Child, Command};

/// The subcommand with which `qdpj` or `qdpj-node` starts itself again as a node.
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

/// Raises the limit on open files as far as is allowed, and returns the new limit.
pub fn raise_file_limit() -> u64 {
    let mut limit = getrlimit(Resource::Nofile);
    limit.current = limit.maximum;
    let _ = setrlimit(Resource::Nofile, limit);
    getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX)
}

/// The node's async runtime. It has a single thread, since a machine may run many nodes.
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
        // This returns only when the input closes. It has a thread of its own, so that it works
        // even while the node is busy or stuck.
        let _ = std::io::copy(&mut std::io::stdin(), &mut std::io::sink());
        // If this node leads its process group, the group is just the node and its programs.
        // Otherwise it includes other processes, which must not be killed.
        if rustix::process::getpgrp() == rustix::process::getpid() {
            let _ = rustix::process::kill_current_process_group(Signal::KILL);
        }
        // A container's first process cannot kill itself by a signal. Its exit ends the others.
        std::process::exit(0);
    });
}

/// A child process that is a managed node, or stands for one as `ssh` does. Dropping this kills it.
pub struct Managed {
    child: Child,
    group: Option<Pid>,
}

impl Managed {
    /// Starts a command in a process group of its own, where a terminal's Ctrl-C does not reach.
    pub fn spawn(command: &mut Command) -> std::io::Result<Self> {
        let child = command.stdout(Stdio::piped()).process_group(0).spawn()?;
        Ok(Self {
            // A new group has the id of its first process.
            group: child.id().and_then(|id| Pid::from_raw(id as i32)),
            child,
        })
    }

    /// The child process, for access to its streams.
    pub fn child(&mut self) -> &mut Child {
        &mut self.child
    }

    /// The port that the node announces, or `None` if it ends first.
    pub async fn port(&mut self) -> Option<u16> {
        let mut lines = BufReader::new(self.child.stdout.take()?).lines();
        let line = lines.next_line().await.ok()??;
        line.trim().parse().ok()
    }

    /// Waits for the process to end, and returns its exit status.
    pub async fn wait(&mut self) -> std::io::Result<std::process::ExitStatus> {
        let status = self.child.wait().await;
        // The process may have left children behind, such as a cost's program.
        self.kill();
        status
    }

    /// Kills the process and whatever it has started.
    pub fn kill(&mut self) {
        // The group is signalled only once, since the system may later give its id to another.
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
