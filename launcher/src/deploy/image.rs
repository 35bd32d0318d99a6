//! An image made from the running executable, which needs no source tree and no registry.

use anyhow::{Context, Result, ensure};
use qdpj_formats::Files;

use super::binary::Binary;

/// The user that containers run as.
pub const USER: u32 = 65532;

/// A Dockerfile, and the executable with the libraries that it needs.
///
/// The label comes first so that no two runs share a layer, which one could remove under the
/// other's build.
pub fn context(run: &str) -> Result<Files> {
    let binary = Binary::read(None)?;
    ensure!(
        binary.is_elf(),
        "this qdpj is no Linux program, so it cannot run in a container; build the project's \
         Dockerfile and give that image with --image"
    );
    let mut files = Files::default();
    // A static executable has no libraries, and ldd says so by failing.
    let listed = std::process::Command::new("ldd")
        .arg(&binary.path)
        .output()
        .map(|output| output.stdout)
        .unwrap_or_default();
    for library in String::from_utf8_lossy(&listed)
        .split_whitespace()
        .filter(|word| word.starts_with('/'))
    {
        files.add(
            format!("image{library}"),
            std::fs::read(library).with_context(|| format!("cannot read the library {library}"))?,
        );
    }
    files.add("image/qdpj", binary.content);
    files.add(
        "Dockerfile",
        format!(
            "FROM scratch\n\
             LABEL qdpj.image={run}\n\
             COPY image/ /\n\
             USER {USER}:{USER}\n\
             ENTRYPOINT [\"/qdpj\"]\n"
        ),
    );
    files.add(".dockerignore", "*\n!image\n");
    Ok(files)
}
