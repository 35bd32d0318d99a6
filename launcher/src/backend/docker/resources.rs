//! The containers, volumes, network and image that a run makes in Docker, and their removal.

use std::os::unix::process::CommandExt;
use std::process::Stdio;
use std::time::Duration;

use anyhow::Result;
use tokio::process::Command;

use crate::deploy::tool;

pub const TIMEOUT: Duration = Duration::from_secs(120);
/// Removal takes several passes, since a container that is just being created, or is removing
/// itself, escapes the first.
const REMOVAL_PASSES: usize = 20;
const REMOVAL_PAUSE: Duration = Duration::from_millis(200);

/// Runs `docker`, and returns its output.
pub async fn docker(arguments: &[&str]) -> Result<String> {
    docker_with(arguments, &[], TIMEOUT).await
}

/// As [`docker`], with standard input and a time limit of the caller's choice.
pub async fn docker_with(arguments: &[&str], input: &[u8], timeout: Duration) -> Result<String> {
    tool::run(Command::new("docker").args(arguments), input, timeout).await
}

/// Everything that Docker holds for one run. Dropping this value removes it all, even when a start
/// has failed halfway.
pub struct Resources {
    /// The name of the network and of a built image. The names of the containers and volumes begin
    /// with it.
    pub name: String,
    /// Whether the volumes stay, since they may hold the only copy of some checkpoints.
    pub keeps_volumes: bool,
}

impl Resources {
    /// The Docker label by which the run's containers and volumes are found.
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
        // Docker refuses to remove a volume, a network or an image that a container still uses.
        self.remove_containers();
        if !self.keeps_volumes {
            self.remove_volumes();
        }
        docker_blocking(&["network", "rm", &self.name], &[]);
        // Only an image that was built for this run has this name, so one from `--image` stays.
        docker_blocking(&["image", "rm", &self.name], &[]);
    }
}

/// Runs `docker` to clean up, and so ignores failures. The command gets a process group of its own,
/// so that Ctrl-C does not stop it.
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
