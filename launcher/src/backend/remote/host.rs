//! Another machine: how a script is run there, and how the node's binary gets there.

use std::time::Duration;

use anyhow::{Context, Result, bail};
use qdpj_formats::text::quote;
use tokio::process::Command;

use crate::deploy::binary::Binary;
use crate::deploy::tool;

/// Where binaries and unfinished runs are kept on other machines, in shell syntax.
pub const CACHE: &str = "\"${XDG_CACHE_HOME:-$HOME/.cache}\"/qdpj";
/// This is long enough for the binary to cross a link of 50 kbit/s.
const COPY_TIMEOUT: Duration = Duration::from_secs(3600);

/// Another machine.
#[derive(Clone)]
pub struct Host {
    /// The host's name, as the user gave it.
    pub name: String,
    /// The name or address at which its nodes are reached, unless they have their own.
    pub address: String,
    /// The command that runs a script on the host. The script is appended to these words.
    pub shell: Vec<String>,
    /// The launcher's environment variables that would mislead the command.
    pub hidden_variables: Vec<String>,
    /// Whether the command hands the script to a login shell, which needs it quoted.
    pub has_login_shell: bool,
    /// What the user should check if the command fails.
    pub advice: &'static str,
}

impl Host {
    /// The local command that runs `script` on the host.
    pub fn command(&self, script: &str) -> Command {
        let mut command = Command::new(&self.shell[0]);
        command.args(&self.shell[1..]);
        for name in &self.hidden_variables {
            command.env_remove(name);
        }
        match self.has_login_shell {
            // The login shell may be csh or fish, so the script goes to `sh` in single quotes.
            true => command.arg(format!("sh -c '{}'", script.replace('\'', "'\\''"))),
            false => command.args(["sh", "-c", script]),
        };
        command
    }

    /// Runs a script on the host, and returns its output.
    pub async fn run(&self, script: &str, timeout: Duration) -> Result<String> {
        let output = tool::run(&mut self.command(script), &[], timeout).await;
        let name = quote(&self.name);
        output.with_context(|| format!("cannot run a command on the host {name}; {}", self.advice))
    }

    /// Makes sure that the node's binary is on the host and runs there.
    pub async fn provide(&self, binary: &Binary, timeout: Duration) -> Result<()> {
        let path = format!("{CACHE}/bin/{}", binary.digest);
        // A login script may print anything, so each answer has a marker and a line of its own.
        let probe = format!(
            "echo; echo qdpj-system $(uname -sm); {path} --version >/dev/null 2>&1 && echo \
             qdpj-present; true"
        );
        let found = self.run(&probe, timeout).await?;
        if found.contains("qdpj-present") {
            return Ok(());
        }
        let system = found
            .lines()
            .find_map(|line| line.strip_prefix("qdpj-system "))
            .unwrap_or_default();
        let machine = system.split(' ').nth(1).unwrap_or("x86_64");
        let remedy = format!(
            "build a node that needs no library of that host's, with `scripts/static-node \
             {machine}` in qdpj's sources, and give it with --node-binary"
        );
        // A binary that plainly cannot run there is refused before the long copy.
        if let Some(own) = binary.mismatch(system) {
            bail!(
                "the host {} is {system}, but the node binary {} is for {own}; {remedy}",
                quote(&self.name),
                binary.path.display()
            );
        }
        // The binary gets its final name only when it is whole. Meanwhile the script prints a blank
        // line each second: ssh's keep-alives queue behind the binary, and ssh would give up
        // without any sign from the host.
        let copy = format!(
            "(while sleep 1 >/dev/null 2>&1 && echo; do :; done) </dev/null & \
             mkdir -p {CACHE}/bin && t=$(mktemp {path}.XXXXXX) && cat >\"$t\" && chmod 700 \
             \"$t\" && mv -f \"$t\" {path} && {path} --version; s=$?; kill $!; exit $s"
        );
        let copied = tool::run(&mut self.command(&copy), &binary.content, COPY_TIMEOUT).await;
        copied.map(drop).with_context(|| {
            format!(
                "cannot install and run the node under ~/.cache/qdpj on the host {}; check its \
                 free space, or {remedy}",
                quote(&self.name)
            )
        })
    }
}
