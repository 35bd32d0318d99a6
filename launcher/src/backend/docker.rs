//! A container per node, on a network of their own.

use std::os::unix::fs::MetadataExt;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::Stdio;
use std::time::Duration;

use anyhow::{Context as _, Result};
use qdpj_node::process::{Managed, NODE_SUBCOMMAND};
use tokio::process::Command;
use tokio::task::JoinSet;

use super::site::{Context, EventSender, NodeEvent, Route, Site};
use crate::deploy::{PORT, image, tool};

const TIMEOUT: Duration = Duration::from_secs(120);
const DAEMON_TIMEOUT: Duration = Duration::from_secs(20);
const PULL_TIMEOUT: Duration = Duration::from_secs(600);
/// A container that was being created, or is removing itself, shows in a later pass.
const REMOVAL_PASSES: usize = 20;
const REMOVAL_PAUSE: Duration = Duration::from_millis(200);
/// Docker reports a container that a signal ended with 128 plus its number.
const FIRST_SIGNAL_STATUS: i32 = 129;

pub struct Docker<'a> {
    context: Context<'a>,
    resources: Resources,
    image: String,
    /// How often each node has been started, which keeps its containers' names apart.
    starts: Vec<u32>,
    nodes: JoinSet<()>,
}

/// All that carries this label goes when the value is dropped, even halfway through a start.
struct Resources {
    name: String,
}

impl Resources {
    fn label(&self) -> String {
        format!("qdpj.run={}", self.name)
    }
}

impl Drop for Resources {
    fn drop(&mut self) {
        let filter = format!("label={}", self.label());
        for _ in 0..REMOVAL_PASSES {
            let containers = docker_blocking(&["ps", "--all", "--quiet", "--filter", &filter]);
            if containers.is_empty() {
                break;
            }
            let mut removal = vec!["rm", "--force"];
            removal.extend(containers.lines());
            docker_blocking(&removal);
            std::thread::sleep(REMOVAL_PAUSE);
        }
        docker_blocking(&["network", "rm", &self.name]);
        docker_blocking(&["image", "rm", &self.name]);
    }
}

/// For cleaning up, so it ignores failures, and its own process group keeps Ctrl-C from it.
fn docker_blocking(arguments: &[&str]) -> String {
    let output = std::process::Command::new("docker")
        .args(arguments)
        .process_group(0)
        .stdin(Stdio::null())
        .output();
    output
        .map(|output| String::from_utf8_lossy(&output.stdout).into_owned())
        .unwrap_or_default()
}

async fn docker(arguments: &[&str], timeout: Duration) -> Result<String> {
    tool::run(Command::new("docker").args(arguments), &[], timeout).await
}

pub async fn open(context: Context<'_>) -> Result<Docker<'_>> {
    let plan = context.plan;
    docker(
        &["version", "--format", "{{.Server.Version}}"],
        DAEMON_TIMEOUT,
    )
    .await
    .context(
        "cannot reach a Docker daemon; start Docker and check that `docker info` works for this \
         user, or use --on processes",
    )?;
    let resources = Resources {
        name: format!("qdpj-{}", plan.run),
    };
    let image = match &plan.launch.nodes.image {
        Some(image) => find_image(image).await?,
        None => build_image(&plan.run, &resources).await?,
    };
    ensure_network(&resources).await?;
    Ok(Docker {
        context,
        resources,
        image,
        starts: vec![0; plan.nodes()],
        nodes: JoinSet::new(),
    })
}

async fn find_image(image: &str) -> Result<String> {
    let found = docker(&["image", "inspect", "--", image], TIMEOUT).await;
    if found.is_err() {
        let pulled = docker(&["pull", "--", image], PULL_TIMEOUT).await;
        pulled.with_context(|| {
            format!("cannot find the image {image:?}; build or pull it, or leave --image out")
        })?;
    }
    Ok(image.into())
}

async fn build_image(run: &str, resources: &Resources) -> Result<String> {
    let folder = tempfile::tempdir()?;
    image::context(run)?.write_to(folder.path())?;
    let path = folder.path().to_string_lossy();
    let build = ["build", "--force-rm", "--tag", &resources.name, &path];
    docker(&build, TIMEOUT)
        .await
        .context("cannot build the nodes' image")?;
    Ok(resources.name.clone())
}

/// A launcher that was killed leaves its network, which its resumed run can use.
async fn ensure_network(resources: &Resources) -> Result<()> {
    let name = &resources.name;
    let found = docker(&["network", "inspect", name], TIMEOUT).await;
    if found.is_err() {
        let create = ["network", "create", "--label", &resources.label(), name];
        docker(&create, TIMEOUT)
            .await
            .context("cannot make a network; `docker network prune` frees addresses")?;
    }
    Ok(())
}

impl Docker<'_> {
    fn container_name(&self, node: usize) -> String {
        format!("{}-{node}-{}", self.resources.name, self.starts[node])
    }

    /// The container runs as the bundle's owner, who can then read and remove what it writes.
    fn run_command(&self, node: usize, bundle: &Path) -> Result<Command> {
        let owner = bundle.metadata()?;
        // The option is a line of CSV.
        let source = bundle.to_string_lossy().replace('"', "\"\"");
        let mount = format!("type=bind,\"source={source}\",target=/node");
        let mut command = Command::new("docker");
        command
            .args(["run", "--rm", "--interactive"])
            .args(["--name", &self.container_name(node)])
            .args(["--label", &self.resources.label()])
            .args(["--network", &self.resources.name])
            .arg("--cap-drop=ALL")
            .args(["--user", &format!("{}:{}", owner.uid(), owner.gid())])
            .args(["--mount", &mount])
            .args(["--publish", &format!("127.0.0.1::{PORT}")])
            .args(["--", &self.image])
            .args([NODE_SUBCOMMAND, "--managed", "--config", "/node"])
            .args(self.context.plan.node_arguments(node));
        Ok(command)
    }
}

impl Site for Docker<'_> {
    fn start(&mut self, node: usize) -> Result<()> {
        let Context { plan, folder, .. } = self.context;
        let tls = self.context.credentials(node)?;
        let files = plan
            .bundle(node, &format!("0.0.0.0:{PORT}"), tls)
            .to_files(true);
        let bundle = std::path::absolute(folder.write_bundle(plan.name(node), files)?)?;
        self.starts[node] += 1;
        let mut command = self.run_command(node, &bundle)?;
        command
            .stdin(Stdio::piped())
            .stderr(folder.open_log(plan.name(node))?);
        let process = Managed::spawn(&mut command)?;
        let events = self.context.events.clone();
        self.nodes
            .spawn(follow(node, self.container_name(node), process, events));
        Ok(())
    }

    fn locate(&self, node: usize) -> String {
        format!(" in the container {}", self.container_name(node))
    }

    async fn stop(&mut self) {
        self.nodes.shutdown().await;
    }
}

/// Tells where a node listens and how it ends.
async fn follow(node: usize, container: String, mut process: Managed, events: EventSender) {
    // The node ends when this pipe closes, as it does when this task is dropped.
    let _lifeline = process.child().stdin.take();
    if process.port().await.is_some()
        && let Ok(published) = docker(&["port", &container, &PORT.to_string()], TIMEOUT).await
    {
        let listening = NodeEvent::Listening {
            control: Route::Direct(published.trim().into()),
            link: format!("{container}:{PORT}"),
        };
        let _ = events.send((node, listening));
    }
    if let Ok(status) = process.wait().await {
        let ended = NodeEvent::Ended {
            how: format!("its container's {status}"),
            was_killed: status.code().is_none_or(|code| code >= FIRST_SIGNAL_STATUS),
        };
        let _ = events.send((node, ended));
    }
}
