//! What a run has made in Docker, and its removal.

use std::os::unix::process::CommandExt;
use std::process::Stdio;
use std::time::Duration;

use anyhow::Result;
use tokio::process::Command;

use crate::deploy::tool;

pub const TIMEOUT: Duration = Duration::from_secs(120);
/// A container that was being created, or is removing itself, shows in a later pass.
const REMOVAL_PASSES: usize = 20;
const REMOVAL_PAUSE: Duration = Duration::from_millis(200);

pub async fn docker(arguments: &[&str]) -> Result<String> {
    docker_with(arguments, &[], TIMEOUT).await
}

pub async fn docker_with(arguments: &[&str], input: &[u8], timeout: Duration) -> Result<String> {
    tool::run(Command::new("docker").args(arguments), input, timeout).await
}

/// All that carries this label goes when the value is dropped, even halfway through a start.
pub struct Resources {
    pub name: String,
    /// Whether the volumes stay, since they may hold the only copy of some checkpoints.
    pub keeps_volumes: bool,
}

impl Resources {
    pub fn label(&self) -> String {
        format!("qdpj.run={}", self.name)
    }

    fn list(&self, command: &[&str]) -> Vec<String> {
        let filter = format!("--filter=label={}", self.label());
        let listed = docker_blocking(&[command, &["--quiet", &filter]].concat(), &[]);
        listed.lines().map(String::from).collect()
    }

    pub fn volumes(&self) -> Vec<String> {
        self.list(&["volume", "ls"])
    }

    pub fn remove_volumes(&self) {
        docker_blocking(&["volume", "rm"], &self.volumes());
    }

    pub fn remove_containers(&self) {
        for _ in 0..REMOVAL_PASSES {
            let containers = self.list(&["ps", "--all"]);
            if containers.is_empty() {
                return;
            }
            docker_blocking(&["rm", "--force", "--volumes"], &containers);
            std::thread::sleep(REMOVAL_PAUSE);
        }
    }
}

impl Drop for Resources {
    fn drop(&mut self) {
        self.remove_containers();
        if !self.keeps_volumes {
            self.remove_volumes();
        }
        docker_blocking(&["network", "rm", &self.name], &[]);
        docker_blocking(&["image", "rm", &self.name], &[]);
    }
}

/// For cleaning up, so it ignores failures, and its own process group keeps Ctrl-C from it.
fn docker_blocking(command: &[&str], objects: &[String]) -> String {
    let output = std::process::Command::new("docker")
        .args(command)
        .args(objects)
        .process_group(0)
        .stdin(Stdio::null())
        .output();
    output
        .map(|output| String::from_utf8_lossy(&output.stdout).into_owned())
        .unwrap_or_default()
}
