//! An image made from the running executable, which needs no source tree and no registry.

use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use qdpj_formats::Files;

use super::archive::{self, Access};
use super::binary::Binary;

/// The image's default user, as whom the nodes run under Compose. It is also the highest id that
/// `--on docker` gives a node.
pub const USER: u32 = 65532;
/// The folder that holds the image's libraries. The image has no loader cache or configuration that
/// could name the folders in which this machine keeps them.
const LIBRARIES: &str = "libraries";
/// Before version 2.34, glibc loads these libraries when it first looks up a host name. No
/// executable lists them, yet containers could not find each other without them.
const RESOLVER_LIBRARIES: &str = "libnss_dns.so.2 libnss_files.so.2 libresolv.so.2";

/// The build context: a Dockerfile, and an archive of the executable with its libraries.
///
/// The Dockerfile begins with a label that holds `run`. So no two runs share a layer, which one run
/// could remove during the other's build.
pub fn context(run: &str) -> Result<Files> {
    let binary = Binary::read(None)?;
    ensure!(
        binary.is_elf(),
        "this qdpj is no Linux program, so it cannot run in a container; build the project's \
         Dockerfile and give that image with --image"
    );
    let mut image = libraries(&binary.path)?;
    image.add("qdpj", binary.content);
    let mut files = Files::default();
    files.add("image.tar", archive::pack(&image, Access::PUBLIC)?);
    files.add(
        "Dockerfile",
        format!(
            "FROM scratch\n\
             LABEL qdpj.image={run}\n\
             ADD image.tar /\n\
             ENV LD_LIBRARY_PATH=/{LIBRARIES}\n\
             USER {USER}:{USER}\n\
             ENTRYPOINT [\"/qdpj\"]\n"
        ),
    );
    // An exported folder also holds the problem and its runs, which the build does not need.
    files.add(".dockerignore", "*\n!image.tar\n");
    Ok(files)
}

/// The libraries that an executable loads on this machine, by their paths in the image.
fn libraries(executable: &Path) -> Result<Files> {
    // Preloading makes ldd list the resolver's libraries too, as far as they exist. For a static
    // executable ldd fails, which rightly leaves the list empty.
    let listed = Command::new("ldd")
        .env("LD_PRELOAD", RESOLVER_LIBRARIES)
        .arg(executable)
        .output();
    let listed = listed.map(|output| output.stdout).unwrap_or_default();
    let mut files = Files::default();
    // A line is `NAME => PATH (0x…)`, or `PATH (0x…)`.
    for line in String::from_utf8_lossy(&listed).lines() {
        let Some((library, _address)) = line.trim().rsplit_once(" (0x") else {
            continue;
        };
        let (name, path) = library.split_once(" => ").unwrap_or((library, library));
        // The kernel's own library is listed too, and is no file.
        if !Path::new(path).exists() {
            continue;
        }
        let content =
            std::fs::read(path).with_context(|| format!("cannot read the library {path}"))?;
        // The executable names its loader by an absolute path, which the image must keep.
        match name.strip_prefix('/') {
            Some(fixed_place) => files.add(fixed_place, content),
            None => files.add(format!("{LIBRARIES}/{name}"), content),
        }
    }
    Ok(files)
}
