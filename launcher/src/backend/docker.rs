//! A container per node, on a network of their own.

use std::os::unix::fs::MetadataExt;
use std::process::Stdio;
use std::time::Duration;

use anyhow::{Context as _, Result};
use qdpj_node::process::{Managed, NODE_SUBCOMMAND};
use tokio::process::Command;
use tokio::task::JoinSet;

use super::supervisor::{Context, NodeEvent, Site};
use crate::deploy::{PORT, image, tool};

const TIMEOUT: Duration = Duration::from_secs(120);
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
        use std::os::unix::process::CommandExt;
        let docker = |arguments: &[&str]| {
            let output = std::process::Command::new("docker")
                .args(arguments)
                .process_group(0)
                .stdin(Stdio::null())
                .output();
            output
                .map(|output| String::from_utf8_lossy(&output.stdout).into_owned())
                .unwrap_or_default()
        };
        // A container that was being created, or is removing itself, shows in a later pass.
        for _ in 0..20 {
            let containers = docker(&[
                "ps",
                "--all",
                "--quiet",
                "--filter",
                &format!("label={}", self.label()),
            ]);
            if containers.is_empty() {
                break;
            }
            docker(
                &["rm", "--force"]
                    .into_iter()
                    .chain(containers.lines())
                    .collect::<Vec<_>>(),
            );
            std::thread::sleep(Duration::from_millis(200));
        }
        docker(&["network", "rm", &self.name]);
        docker(&["image", "rm", &self.name]);
    }
}

async fn docker(arguments: &[&str], timeout: Duration) -> Result<String> {
    tool::run(Command::new("docker").args(arguments), &[], timeout).await
}

pub async fn open(context: Context<'_>) -> Result<Docker<'_>> {
    let unreachable = "cannot reach a Docker daemon; start Docker and check that `docker info` works for this user, or use --on processes";
    docker(
        &["version", "--format", "{{.Server.Version}}"],
        Duration::from_secs(20),
    )
    .await
    .context(unreachable)?;
    let resources = Resources {
        name: format!("qdpj-{}", context.plan.run),
    };
    let image = match &context.plan.launch.nodes.image {
        Some(image) => {
            if docker(&["image", "inspect", "--", image], TIMEOUT)
                .await
                .is_err()
            {
                docker(&["pull", "--", image], 5 * TIMEOUT).await.with_context(|| {
                    format!("cannot find the image {image:?}; build or pull it, or leave --image out")
                })?;
            }
            image.clone()
        }
        None => {
            let folder = tempfile::tempdir()?;
            image::context(&context.plan.run)?.write_to(folder.path())?;
            docker(
                &[
                    "build",
                    "--force-rm",
                    "--tag",
                    &resources.name,
                    &folder.path().to_string_lossy(),
                ],
                TIMEOUT,
            )
            .await
            .context("cannot build the nodes' image")?;
            resources.name.clone()
        }
    };
    // A launcher that was killed leaves its network, which its resumed run can use.
    if docker(&["network", "inspect", &resources.name], TIMEOUT)
        .await
        .is_err()
    {
        docker(
            &[
                "network",
                "create",
                "--label",
                &resources.label(),
                &resources.name,
            ],
            TIMEOUT,
        )
        .await
        .context("cannot make a network; `docker network prune` frees addresses")?;
    }
    Ok(Docker {
        starts: vec![0; context.plan.nodes()],
        context,
        resources,
        image,
        nodes: JoinSet::new(),
    })
}

impl Site for Docker<'_> {
    fn start(&mut self, node: usize) -> Result<()> {
        let Context {
            plan,
            folder,
            events,
            ..
        } = self.context.clone();
        let files = plan
            .bundle(
                node,
                &format!("0.0.0.0:{PORT}"),
                self.context.credentials(node)?,
            )
            .to_files(true);
        let bundle = std::path::absolute(folder.write_bundle(plan.name(node), files)?)?;
        self.starts[node] += 1;
        let name = format!("{}-{node}-{}", self.resources.name, self.starts[node]);
        let owner = bundle.metadata()?;
        // The option is a line of CSV.
        let mount = format!(
            "type=bind,\"source={}\",target=/node",
            bundle.to_string_lossy().replace('"', "\"\"")
        );
        let mut command = Command::new("docker");
        command.args([
            "run",
            "--rm",
            "--interactive",
            "--name",
            &name,
            "--label",
            &self.resources.label(),
            "--network",
            &self.resources.name,
        ]);
        command.args([
            "--cap-drop=ALL",
            "--user",
            &format!("{}:{}", owner.uid(), owner.gid()),
            "--mount",
            &mount,
            "--publish",
            &format!("127.0.0.1::{PORT}"),
        ]);
        command
            .args([
                "--",
                &self.image,
                NODE_SUBCOMMAND,
                "--managed",
                "--config",
                "/node",
            ])
            .args(plan.node_arguments(node));
        let mut process = Managed::spawn(
            command
                .stdin(Stdio::piped())
                .stderr(folder.open_log(plan.name(node))?),
        )?;
        self.nodes.spawn(async move {
            let _lifeline = process.child().stdin.take();
            if process.port().await.is_some()
                && let Ok(published) = docker(&["port", &name, &PORT.to_string()], TIMEOUT).await
            {
                let _ = events.send((
                    node,
                    NodeEvent::Listening {
                        control: published.trim().into(),
                        link: format!("{name}:{PORT}"),
                    },
                ));
            }
            if let Ok(status) = process.wait().await {
                let was_killed = status.code().is_none_or(|code| code >= FIRST_SIGNAL_STATUS);
                let _ = events.send((
                    node,
                    NodeEvent::Ended {
                        how: format!("its container's {status}"),
                        was_killed,
                    },
                ));
            }
        });
        Ok(())
    }

    fn locate(&self, node: usize) -> String {
        format!(
            " in the container {}-{node}-{}",
            self.resources.name, self.starts[node]
        )
    }

    async fn stop(&mut self) {
        self.nodes.shutdown().await;
    }
}
