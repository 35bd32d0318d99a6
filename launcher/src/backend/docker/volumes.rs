//! Each node's folder, as a volume that is copied in before the run and back after it.
//!
//! A bind mount would need the daemon to see the run folder and its owner as the launcher does.
//! Rootless Docker, the snap package and SELinux each prevent that.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use anyhow::{Context as _, Result};
use qdpj_formats::Files;
use rustix::process::{getegid, geteuid};
use tokio::process::Command;

use super::resources::{Resources, TIMEOUT, docker, docker_with};
use crate::deploy::archive::{self, Access};
use crate::deploy::{image, tool};

/// The folder under which the container for copying mounts each volume, by its node's id.
const ALL: &str = "nodes";
/// The mode of the nodes' files. Only their owner may read them, since they include keys.
const PRIVATE: u32 = 0o700;

/// The nodes' folders on this machine, by their ids.
pub type Folders = BTreeMap<usize, PathBuf>;

/// The user that the nodes run as. It is the launcher's user, since a cost program may count on
/// that user's rights. Ids are capped, since rootless Docker has only 65,536 of them.
pub fn owner() -> Access {
    Access {
        user: geteuid().as_raw().min(image::USER),
        group: getegid().as_raw().min(image::USER),
        mode: PRIVATE,
    }
}

fn name(resources: &Resources, id: usize) -> String {
    format!("{}-{id}", resources.name)
}

/// The option that mounts a node's volume, and makes it if it is new.
pub fn mount(resources: &Resources, id: usize, target: &str) -> String {
    // `volume-nocopy` keeps Docker from filling a new volume with what the image has at `target`.
    format!(
        "--mount=type=volume,source={},target={target},volume-nocopy,volume-label={}",
        name(resources, id),
        resources.label()
    )
}

/// Creates a container that mounts these nodes' volumes, and returns its id. `docker cp` needs a
/// container, but the container is never started.
async fn create_copier(resources: &Resources, image: &str, folders: &Folders) -> Result<String> {
    let mount = |&id| mount(resources, id, &format!("/{ALL}/{id}"));
    let mut command = Command::new("docker");
    command
        .args(["create", "--network=none", "--label", &resources.label()])
        .args(folders.keys().map(mount))
        .args(["--", image, "--version"]);
    Ok(tool::run(&mut command, &[], TIMEOUT).await?.trim().into())
}

/// Fills the volumes from the nodes' folders.
pub async fn copy_in(resources: &Resources, image: &str, folders: &Folders) -> Result<()> {
    let mut files = Files::default();
    for (id, folder) in folders {
        read_folder(folder, &id.to_string(), &mut files)
            .with_context(|| format!("cannot read {}", folder.display()))?;
    }
    let copier = create_copier(resources, image, folders).await?;
    // The archive has a folder for each id, and so unpacks onto the volumes' mount points.
    let copy = ["cp", "-", &format!("{copier}:/{ALL}")];
    docker_with(&copy, &archive::pack(&files, owner())?, TIMEOUT).await?;
    docker(&["rm", "--volumes", &copier]).await?;
    Ok(())
}

/// Adds the plain files below a folder to `files`, with `prefix` before their names.
fn read_folder(folder: &Path, prefix: &str, files: &mut Files) -> std::io::Result<()> {
    for entry in folder.read_dir()? {
        let entry = entry?;
        let name = format!("{prefix}/{}", entry.file_name().to_string_lossy());
        if entry.file_type()?.is_dir() {
            read_folder(&entry.path(), &name, files)?;
        } else if entry.file_type()?.is_file() {
            files.add(name, std::fs::read(entry.path())?);
        }
    }
    Ok(())
}

pub async fn remove(resources: &Resources, id: usize) -> Result<String> {
    docker(&["volume", "rm", &name(resources, id)]).await
}

/// Copies the volumes of nodes that have ended back into their folders. That brings back their
/// checkpoints, and whatever their cost programs wrote.
pub async fn copy_back(resources: &Resources, image: &str, folders: &Folders) -> Result<()> {
    let copier = create_copier(resources, image, folders).await?;
    for (id, folder) in folders {
        let mut copy = Command::new("docker");
        copy.args(["cp", &format!("{copier}:/{ALL}/{id}"), "-"]);
        let found = archive::unpack(&tool::run_for_bytes(&mut copy, &[], TIMEOUT).await?)?;
        // A checkpoint's number may be used again, so older checkpoints must not stay among the
        // new.
        if !found.is_empty() {
            qdpj_node::remove_leftovers(folder);
        }
        let mut files = Files::default();
        for file in found {
            // `docker cp` puts the copied folder's own name, which is the id, before each path.
            let name = file.path.strip_prefix(id.to_string())?;
            // A file that came from the folder and has not changed is left as it is there.
            if file.is_changed || folder.join(name).symlink_metadata().is_err() {
                files.add(name.to_string_lossy(), file.content);
            }
        }
        files.write_to(folder)?;
    }
    docker(&["rm", "--volumes", &copier]).await?;
    Ok(())
}
