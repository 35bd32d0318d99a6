//! A container per node, on a network of their own.

mod resources;
mod volumes;

use std::path::PathBuf;
use std::process::Stdio;
use std::time::Duration;

use anyhow::{Context as _, Result};
use qdpj_node::process::{Managed, NODE_SUBCOMMAND};
use tokio::process::Command;
use tokio::task::JoinSet;

use self::resources::{Resources, TIMEOUT, docker};
use super::site::{Context, EventSender, NodeEvent, Route, Site};
use crate::deploy::archive::{self, Access};
use crate::deploy::{PORT, image, tool};
use crate::terminal;

const DAEMON_TIMEOUT: Duration = Duration::from_secs(20);
const PULL_TIMEOUT: Duration = Duration::from_secs(600);
/// Docker reports a container that a signal ended with 128 plus its number.
const FIRST_SIGNAL_STATUS: i32 = 129;

pub struct Docker<'a> {
    context: Context<'a>,
    resources: Resources,
    image: String,
    /// Each node's folder on this machine.
    folders: Vec<PathBuf>,
    /// How often each node has been started, which keeps its containers' names apart.
    starts: Vec<u32>,
    nodes: JoinSet<()>,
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
    let mut resources = Resources {
        name: format!("qdpj-{}", plan.label()),
        keeps_volumes: true,
    };
    let image = match &plan.launch.nodes.image {
        Some(image) => find_image(image).await?,
        None => build_image(&plan.label(), &resources).await?,
    };
    ensure_network(&resources).await?;
    let folders = write_bundles(&context)?;
    if !resources.volumes().is_empty() {
        let recovered = volumes::copy_back(&resources, &image, &folders).await;
        recovered.context("cannot read the volumes that the interrupted run left")?;
        resources.remove_volumes();
    }
    resources.keeps_volumes = false;
    let copied = volumes::copy_in(&resources, &image, &folders).await;
    copied.context("cannot copy the nodes' files into volumes")?;
    resources.keeps_volumes = true;
    Ok(Docker {
        context,
        resources,
        image,
        folders,
        starts: vec![0; plan.nodes()],
        nodes: JoinSet::new(),
    })
}

fn write_bundles(context: &Context) -> Result<Vec<PathBuf>> {
    let Context { plan, folder, .. } = context;
    let mut folders = Vec::new();
    for node in 0..plan.nodes() {
        let bundle = plan.bundle(node, &format!("0.0.0.0:{PORT}"), context.credentials(node)?);
        folders.push(folder.write_bundle(plan.name(node), bundle.to_files(true))?);
    }
    Ok(folders)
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

async fn build_image(label: &str, resources: &Resources) -> Result<String> {
    let context = archive::pack(&image::context(label)?, Access::PUBLIC)?;
    let mut build = Command::new("docker");
    build.args(["build", "--force-rm", "--tag", &resources.name, "-"]);
    tool::run(&mut build, &context, TIMEOUT)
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

    fn run_command(&self, node: usize) -> Command {
        let owner = volumes::owner();
        let mut command = Command::new("docker");
        command
            .args(["run", "--rm", "--interactive"])
            .args(["--name", &self.container_name(node)])
            .args(["--label", &self.resources.label()])
            .args(["--network", &self.resources.name])
            .arg("--cap-drop=ALL")
            .args(["--user", &format!("{}:{}", owner.user, owner.group)])
            .arg(volumes::mount(&self.resources, node, "/node"))
            .args(["--publish", &format!("127.0.0.1::{PORT}")])
            .args(["--", &self.image])
            .args([NODE_SUBCOMMAND, "--managed", "--config", "/node"])
            .args(self.context.plan.node_arguments(node));
        command
    }
}

impl Site for Docker<'_> {
    fn start(&mut self, node: usize) -> Result<()> {
        let Context { plan, folder, .. } = self.context;
        self.starts[node] += 1;
        let mut command = self.run_command(node);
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
        match volumes::copy_back(&self.resources, &self.image, &self.folders).await {
            Ok(()) => self.resources.keeps_volumes = false,
            Err(error) => terminal::note(format!(
                "warning: the nodes' files stay in the Docker volumes {}-*, where `qdpj resume` \
                 finds them: {error:#}",
                self.resources.name
            )),
        }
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
