//! Runs an outside program for its output, within a time limit.

use std::process::Stdio;
use std::time::Duration;

use anyhow::{Result, anyhow, bail};
use qdpj_formats::link::format_duration;
use tokio::io::AsyncWriteExt;
use tokio::process::Command;

/// Feeds `input` to the program, and returns its standard output. If the program fails, the error
/// quotes what it printed.
pub async fn run(command: &mut Command, input: &[u8], timeout: Duration) -> Result<String> {
    let output = run_for_bytes(command, input, timeout).await?;
    Ok(String::from_utf8_lossy(&output).into_owned())
}

/// As [`run`], for output that is not text.
pub async fn run_for_bytes(
    command: &mut Command,
    input: &[u8],
    timeout: Duration,
) -> Result<Vec<u8>> {
    let program = command.as_std().get_program().display().to_string();
    command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        // A time-out or an interrupt drops the child, which must then not run on.
        .kill_on_drop(true);
    let mut child = command.spawn().map_err(|error| {
        anyhow!("cannot start `{program}`: {error}; is it installed and on the PATH?")
    })?;
    let pipe = child.stdin.take();
    let feed = async move {
        if let Some(mut pipe) = pipe {
            // A failed write means that the program has stopped reading, and its exit status says
            // more. The pipe closes at the end of this block, which ends the program's input.
            let _ = pipe.write_all(input).await;
        }
    };
    // Feeding and reading go on side by side, since either pipe may fill up.
    let finishing = async { tokio::join!(feed, child.wait_with_output()).1 };
    let Ok(output) = tokio::time::timeout(timeout, finishing).await else {
        let limit = format_duration(timeout);
        bail!("`{program}` did not finish within {limit}");
    };
    let output = output?;
    if !output.status.success() {
        // Some programs print their complaint on standard output.
        let said = if output.stderr.is_empty() {
            &output.stdout
        } else {
            &output.stderr
        };
        bail!(
            "`{program}` failed ({}): {}",
            output.status,
            String::from_utf8_lossy(said).trim()
        );
    }
    Ok(output.stdout)
}

/// Splits an option that holds another program's arguments into words, as a shell would.
pub fn split_words(words: Option<&str>, option: &str) -> Result<Vec<String>> {
    shlex::split(words.unwrap_or_default())
        .ok_or_else(|| anyhow!("{option} has a quote that is not closed; close it"))
}
