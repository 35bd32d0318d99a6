//! The site that runs a container per node, on a Docker network of the run's own.
//!
//! 1. Opening the site builds an image from the running executable, unless `--image` names one, and
//!    makes the network.
//! 2. Each node's bundle is written into the run folder, and copied into a volume (`volumes.rs`).
//! 3. Each node runs under `docker run`. Its neighbours reach it by its container's name, and the
//!    launcher by a port that is published on loopback.
//! 4. Stopping removes the containers, and copies the checkpoints back into the run folder.
//! 5. Dropping the site removes whatever else was made for the run (`resources.rs`).

mod resources;
mod volumes;

use std::collections::BTreeMap;
use std::process::Stdio;
use std::time::Duration;

use anyhow::{Context as _, Result};
use qdpj_node::process::{Managed, NODE_SUBCOMMAND};
use tokio::process::Command;
use tokio::task::JoinSet;

use self::resources::{Resources, TIMEOUT, docker, docker_with};
use self::volumes::Folders;
use super::site::{Context, EventSender, NodeEvent, Route, Site};
use crate::deploy::archive::{self, Access};
use crate::deploy::{PORT, image};
use crate::plan::Plan;
use crate::terminal;

const DAEMON_TIMEOUT: Duration = Duration::from_secs(20);
const PULL_TIMEOUT: Duration = Duration::from_secs(600);
/// If a signal ends a container, Docker's exit status is 128 plus the signal's number.
const FIRST_SIGNAL_STATUS: i32 = 129;

pub struct Docker<'a> {
    context: Context<'a>,
    resources: Resources,
    image: String,
    folders: Folders,
    /// The containers, by their nodes' ids.
    containers: BTreeMap<usize, Container>,
}

#[derive(Default)]
struct Container {
    /// How often its node has been started, which keeps the containers' names apart.
    starts: u32,
    /// The task that follows the container. The node ends when this task does.
    follower: JoinSet<()>,
}

pub async fn open<'a>(context: Context<'a>, plan: &Plan) -> Result<Docker<'a>> {
    // Asking for the server's version makes the client contact the daemon.
    let version = ["version", "--format", "{{.Server.Version}}"];
    docker_with(&version, &[], DAEMON_TIMEOUT).await.context(
        "cannot reach a Docker daemon; start Docker and check that `docker info` works for this \
         user, or use --on processes",
    )?;
    // This value is made before anything exists in Docker, so that its drop cleans up after every
    // error below. The volumes of an earlier launcher must survive such an error.
    let mut resources = Resources {
        name: format!("qdpj-{}", plan.public_name()),
        keeps_volumes: true,
    };
    let image = match &plan.launch.nodes.image {
        Some(image) => find_image(image).await?,
        None => build_image(&plan.public_name(), &resources).await?,
    };
    ensure_network(&resources).await?;
    let folders = write_bundles(&context, plan, 0..plan.nodes())?;
    // A launcher that was killed has left its volumes, which may hold the only copy of the
    // checkpoints. They are brought back before new volumes take their names.
    if !resources.volumes().is_empty() {
        resources.remove_containers();
        let recovered = volumes::copy_back(&resources, &image, &folders).await;
        recovered.context("cannot read the volumes that the interrupted run left")?;
        resources.remove_volumes();
    }
    // While the volumes are filled, the run folder has everything. If that fails, they may go.
    resources.keeps_volumes = false;
    let copied = volumes::copy_in(&resources, &image, &folders).await;
    copied.context("cannot copy the nodes' files into volumes")?;
    resources.keeps_volumes = true;
    Ok(Docker {
        context,
        resources,
        image,
        folders,
        containers: BTreeMap::new(),
    })
}

fn write_bundles(
    context: &Context,
    plan: &Plan,
    nodes: impl Iterator<Item = usize>,
) -> Result<Folders> {
    let mut folders = Folders::new();
    for node in nodes {
        let name = plan.name(node);
        let tls = context.authority.for_node(name)?;
        // Each container has an address of its own, so all nodes can listen on the same port.
        let bundle = plan.bundle(node, &format!("0.0.0.0:{PORT}"), tls);
        let folder = context.folder.write_bundle(name, bundle.to_files(true))?;
        folders.insert(plan.id(node), folder);
    }
    Ok(folders)
}

/// Makes sure that the daemon has the user's image, and pulls it if not.
async fn find_image(image: &str) -> Result<String> {
    let found = docker(&["image", "inspect", "--", image]).await;
    if found.is_err() {
        let pulled = docker_with(&["pull", "--", image], &[], PULL_TIMEOUT).await;
        pulled.with_context(|| {
            format!("cannot find the image {image:?}; build or pull it, or leave --image out")
        })?;
    }
    Ok(image.into())
}

async fn build_image(run: &str, resources: &Resources) -> Result<String> {
    let context = archive::pack(&image::context(run)?, Access::PUBLIC)?;
    // The final "-" makes Docker read the build context from standard input.
    let build = ["build", "--force-rm", "--tag", &resources.name, "-"];
    let built = docker_with(&build, &context, TIMEOUT).await;
    built.context("cannot build the nodes' image")?;
    Ok(resources.name.clone())
}

/// Makes the run's network, unless a launcher that was killed has left it behind.
async fn ensure_network(resources: &Resources) -> Result<()> {
    let name = &resources.name;
    let found = docker(&["network", "inspect", name]).await;
    if found.is_err() {
        let create = ["network", "create", "--label", &resources.label(), name];
        docker(&create)
            .await
            .context("cannot make a network; `docker network prune` frees addresses")?;
    }
    Ok(())
}

impl Docker<'_> {
    fn container_name(&self, id: usize) -> String {
        let starts = self.containers.get(&id).map_or(0, |known| known.starts);
        format!("{}-{id}-{starts}", self.resources.name)
    }

    fn run_command(&self, plan: &Plan, node: usize) -> Command {
        let id = plan.id(node);
        let owner = volumes::owner();
        let mut command = Command::new("docker");
        command
            // `--interactive` passes standard input on, whose end tells the node to stop.
            .args(["run", "--rm", "--interactive"])
            .args(["--name", &self.container_name(id)])
            .args(["--label", &self.resources.label()])
            .args(["--network", &self.resources.name])
            .arg("--cap-drop=ALL")
            .args(["--user", &format!("{}:{}", owner.user, owner.group)])
            .arg(volumes::mount(&self.resources, id, "/node"))
            // With the host's port left empty, Docker picks a free one.
            .args(["--publish", &format!("127.0.0.1::{PORT}")])
            .args(["--", &self.image])
            .args([NODE_SUBCOMMAND, "--managed", "--config", "/node"])
            .args(plan.node_arguments(node));
        command
    }
}

impl Site for Docker<'_> {
    async fn make_room(&mut self, plan: &Plan, newcomers: &[usize]) -> Result<()> {
        let folders = write_bundles(&self.context, plan, newcomers.iter().copied())?;
        // The folders are noted before the copy, so that `dismiss` finds them if it fails.
        self.folders.extend(folders.clone());
        let copied = volumes::copy_in(&self.resources, &self.image, &folders).await;
        copied.context("cannot copy the nodes' files into volumes")
    }

    fn start(&mut self, plan: &Plan, node: usize) -> Result<()> {
        let id = plan.id(node);
        self.containers.entry(id).or_default().starts += 1;
        let mut command = self.run_command(plan, node);
        command
            .stdin(Stdio::piped())
            .stderr(self.context.folder.open_log(plan.name(node))?);
        let process = Managed::spawn(&mut command)?;
        let events = self.context.events.clone();
        let following = follow(id, self.container_name(id), process, events);
        let container = self.containers.entry(id).or_default();
        container.follower.spawn(following);
        Ok(())
    }

    async fn dismiss(&mut self, id: usize) {
        let container = self.container_name(id);
        // `--volumes` removes only anonymous volumes. The node's named volume stays, and is copied
        // back below.
        let _ = docker(&["rm", "--force", "--volumes", &container]).await;
        self.containers.remove(&id);
        let folders = Folders::from_iter(self.folders.remove_entry(&id));
        // If this fails, the volume stays, and is removed with the others when the run ends.
        let copied = volumes::copy_back(&self.resources, &self.image, &folders).await;
        if copied.is_ok() {
            let _ = volumes::remove(&self.resources, id).await;
        }
    }

    fn locate(&self, id: usize) -> String {
        format!(" in the container {}", self.container_name(id))
    }

    async fn stop(&mut self) {
        for container in self.containers.values_mut() {
            container.follower.shutdown().await;
        }
        // The containers go first, so that no node writes to its volume during the copy.
        self.resources.remove_containers();
        match volumes::copy_back(&self.resources, &self.image, &self.folders).await {
            // The run folder has the checkpoints again, so the volumes may be removed.
            Ok(()) => self.resources.keeps_volumes = false,
            Err(error) => terminal::note(format!(
                "warning: the nodes' files stay in the Docker volumes {}-*, where `qdpj resume` \
                 finds them: {error:#}",
                self.resources.name
            )),
        }
    }
}

/// Tells the supervisor where a node listens and how it ends.
async fn follow(id: usize, container: String, mut process: Managed, events: EventSender) {
    // The node ends when this pipe closes, as it does when this task is dropped.
    let _lifeline = process.child().stdin.take();
    // The node prints its port inside the container. Only Docker knows the published one.
    if process.port().await.is_some()
        && let Ok(published) = docker(&["port", &container, &PORT.to_string()]).await
    {
        let listening = NodeEvent::Listening {
            control: Route::Direct(published.trim().into()),
            // On the run's network, Docker resolves a container's name to its address.
            link: format!("{container}:{PORT}"),
        };
        events.tell(id, listening);
    }
    if let Ok(status) = process.wait().await {
        let ended = NodeEvent::Ended {
            how: format!("its container's {status}"),
            was_killed: status.code().is_none_or(|code| code >= FIRST_SIGNAL_STATUS),
        };
        events.tell(id, ended);
    }
}
