//! The executable that is copied to other machines.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use crate::digest::digest;

/// ELF machine numbers, each with the names that `uname -m` gives it.
const MACHINES: [(u16, &[&str]); 6] = [
    (3, &["i686", "i386"]),
    (21, &["ppc64le", "ppc64"]),
    (40, &["armv7l", "armv6l", "armv8l"]),
    (62, &["x86_64", "amd64"]),
    (183, &["aarch64", "arm64"]),
    (243, &["riscv64"]),
];

/// Where an ELF header holds the machine number.
const MACHINE_OFFSET: usize = 18;

pub struct Binary {
    pub path: PathBuf,
    pub content: Vec<u8>,
    /// The binary's file name on other machines, so that a stale copy is never mistaken for it.
    pub digest: String,
}

impl Binary {
    /// Reads the given file, or else the running executable.
    pub fn read(path: Option<&Path>) -> Result<Self> {
        let path = path.map_or_else(std::env::current_exe, |path| Ok(path.into()))?;
        let content = std::fs::read(&path)
            .with_context(|| format!("cannot read the node binary {}", path.display()))?;
        Ok(Self {
            path,
            digest: digest(&content),
            content,
        })
    }

    pub fn is_elf(&self) -> bool {
        self.content.starts_with(b"\x7fELF")
    }

    /// Names the system that the binary is built for, if it plainly cannot run on `system`, which
    /// is the output of `uname -sm`. In doubt it returns `None`, and the binary is tried.
    pub fn mismatch(&self, system: &str) -> Option<String> {
        let (kernel, machine) = system.split_once(' ')?;
        // A binary that is not ELF cannot run on Linux. On any other system it might.
        if !self.is_elf() {
            return (kernel == "Linux").then(|| "another operating system".into());
        }
        // A big-endian binary gives a number that is not in the list, and so is tried.
        let number = u16::from_le_bytes(*self.content.get(MACHINE_OFFSET..)?.first_chunk()?);
        let names = MACHINES.iter().find(|known| known.0 == number)?.1;
        (kernel == "Darwin" || !names.contains(&machine)).then(|| format!("Linux {}", names[0]))
    }
}
